"""A request for one time point, which draws on the frames around it."""

from dataclasses import dataclass, replace

from napari_variational.jobs.frames import Context, Frames
from napari_variational.widgets.running.request import SolveRequest
from napari_variational.widgets.sources.region import Region


@dataclass(frozen=True, eq=False)
class MovieRequest(SolveRequest):
    def frames(self) -> Frames:
        frames, shown = super().frames(), self.region.orientation.shown
        if "T" not in shown:
            return frames
        axis = shown.index("T")

        def at_all_times(region: Region) -> Region:
            box = (*region.box[:axis], slice(0, region.array.shape[axis]), *region.box[axis + 1 :])
            return replace(region, box=box, preview=None)

        channels = {layer: at_all_times(region) for layer, region in self.channels.items()}
        whole = replace(self, region=at_all_times(self.region), channels=channels).picture()
        frames.context = Context(
            whole, self.region.box[axis].start, frames.companions().get("mask")
        )
        return frames
