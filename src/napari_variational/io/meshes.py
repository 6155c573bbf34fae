"""Writing triangle meshes as GIFTI, PLY or STL."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from napari_variational.compute.measure.surfaces import Mesh
from napari_variational.io import files


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the whole extension. Connectome Workbench wants ".surf.gii"."""
    for extension in _ENCODERS:
        if path.name.lower().endswith(extension):
            return path.name[: -len(extension)], path.name[-len(extension) :]
    raise ValueError(f"{path}: is no kind of surface file. Use one of .gii, .ply, .stl.")


def write(path: Path, mesh: Mesh) -> None:
    content = _ENCODERS[split_name(path)[1].lower()](mesh)
    with files.replacing(path) as file:
        file.write(content)


def _gifti(mesh: Mesh) -> bytes:
    from nibabel import gifti  # it takes a quarter of a short run to import

    scanner = gifti.GiftiCoordSystem("NIFTI_XFORM_SCANNER_ANAT", "NIFTI_XFORM_SCANNER_ANAT")
    points = gifti.GiftiDataArray(
        mesh.vertices.astype(np.float32),
        "NIFTI_INTENT_POINTSET",
        coordsys=scanner,
        meta={"GeometricType": "Anatomical"},
    )
    triangles = gifti.GiftiDataArray(mesh.faces.astype(np.int32), "NIFTI_INTENT_TRIANGLE")
    triangles.coordsys = None  # the format allows one on points alone
    return bytes(gifti.GiftiImage(darrays=[points, triangles]).to_bytes())


def _ply(mesh: Mesh) -> bytes:
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment SPACE=RAS",  # or 3D Slicer would take the coordinates for LPS
        f"element vertex {len(mesh.vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(mesh.faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    faces = np.empty(len(mesh.faces), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, mesh.faces
    return "\n".join(header).encode() + mesh.vertices.astype("<f4").tobytes() + faces.tobytes()


def _stl(mesh: Mesh) -> bytes:
    corners = mesh.vertices[mesh.faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).astype(float)
    layout = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
    records = np.zeros(len(corners), layout)
    records["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    records["corners"] = corners
    header = b"napari-variational SPACE=RAS".ljust(80) + len(records).to_bytes(4, "little")
    return header + records.tobytes()


_ENCODERS: dict[str, Callable[[Mesh], bytes]] = {
    ".surf.gii": _gifti,
    ".gii": _gifti,
    ".ply": _ply,
    ".stl": _stl,
}
