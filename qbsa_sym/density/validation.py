from .model import Density


def validated(density: Density) -> Density:
    return density
