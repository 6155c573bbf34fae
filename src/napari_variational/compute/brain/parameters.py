"""What both brain models take."""

from typing import Annotated, Literal

from napari_variational.compute.core.parameters import About

# fmt: off
Codes = Literal[
    "RAS", "RAI", "RPS", "RPI", "RSA", "RSP", "RIA", "RIP",
    "LAS", "LAI", "LPS", "LPI", "LSA", "LSP", "LIA", "LIP",
    "ARS", "ARI", "ALS", "ALI", "ASR", "ASL", "AIR", "AIL",
    "PRS", "PRI", "PLS", "PLI", "PSR", "PSL", "PIR", "PIL",
    "SRA", "SRP", "SLA", "SLP", "SAR", "SAL", "SPR", "SPL",
    "IRA", "IRP", "ILA", "ILP", "IAR", "IAL", "IPR", "IPL",
]
# fmt: on
Orientation = Annotated[
    Codes | None,
    About(
        "The direction in which each array axis runs, as in nibabel's axis codes. It is taken "
        "from the file, or else searched for.",
        advanced=True,
    ),
]
