from skimage import color, data

from napari_variational import compute
from napari_variational.samples import phantoms
from scripts.figures import save_row


def draw() -> None:
    image = phantoms.noisy(255 * color.rgb2gray(data.astronaut())[20:260, 110:350], 20)
    names = ("rof", "texture_denoise", "ambrosio_tortorelli", "nonlocal_restore")
    results = {name: getattr(compute, name)(image).image for name in names}
    save_row("choosing", {"Noisy": image} | results)
