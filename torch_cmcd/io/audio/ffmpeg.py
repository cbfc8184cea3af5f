"""Decoding audio through PyAV."""

import warnings
from collections.abc import Iterator

import numpy as np

from .libsndfile import AudioFile


class FfmpegFile(AudioFile):
    """A file that FFmpeg decodes. The demuxer is always named, since one of its own choice might open a playlist."""

    metadata: dict[str, str]
    declared_seconds: float | None = None
    packet_seconds = 0.0  # Where the last packet ends.

    def demuxed(self, demuxer: str) -> Iterator[np.ndarray]:
        """The `(n, channels)` frames of the first track of sound."""
        import av

        count, failed, first_failure, layout = 0, 0, 0, None
        try:
            with av.open(str(self.path.absolute()), format=demuxer, metadata_errors="replace") as container:
                if not container.streams.audio:
                    raise ValueError("the file holds no sound")
                track, self.metadata = container.streams.audio[0], dict(container.metadata)
                if len(container.streams.audio) > 1:
                    warnings.warn(f"only the first of {len(container.streams.audio)} tracks is read", stacklevel=1)
                if track.duration and track.time_base:
                    self.declared_seconds = float(track.duration * track.time_base)
                interleaver = av.AudioResampler("flt")
                for packet in container.demux(track):
                    if packet.pts is not None and packet.duration and packet.time_base:
                        self.packet_seconds = float((packet.pts + packet.duration) * packet.time_base)
                    try:
                        frames = track.decode(packet)
                    except av.FFmpegError:
                        failed, first_failure = failed + 1, first_failure if failed else count
                        continue
                    for frame in frames:
                        present = frame.sample_rate, frame.layout.nb_channels
                        if (layout := layout or present) != present:
                            raise ValueError(f"the rate or the channels change after sample {count}: split the file")
                        self.stored_rate = frame.sample_rate
                        count += frame.samples
                        for interleaved in interleaver.resample(frame):
                            yield interleaved.to_ndarray().reshape(-1, present[1])
        except av.FFmpegError as error:
            raise self.undecodable(str(error.strerror)) from error
        if failed and count:
            warnings.warn(
                f"{failed} packet(s) are damaged or cut off, the first after sample {first_failure}: "
                f"the other {count} samples are read",
                stacklevel=1,
            )
