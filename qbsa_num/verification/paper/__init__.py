"""The paper: what it prints (`printed`), set against what the toolkit derives (`claims`)."""
