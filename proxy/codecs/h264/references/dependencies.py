"""Which coded pictures a slice's lists stand for, and where the lists themselves may not be the encoder's."""

from proxy.codecs.h264.headers.slice_header import B, SliceHeader
from proxy.codecs.h264.references.lists import Reference, ReferenceLists, modified_names
from proxy.codecs.h264.references.marking import MarkedFrames
from proxy.codecs.picture import Dependency
from proxy.codecs.sequence import Structure


def dependencies_of(header: SliceHeader, lists: ReferenceLists, frames: MarkedFrames, guessed: int) -> list[Dependency]:
    """`guessed` is the serial of the latest reference that was invented."""
    found = [each for entry in lists[0] + lists[1] for each in _coded_as(entry, guessed)]
    if not found or _names_missing_frame(header, frames):
        found.append(Dependency(found[0].poc if found else -1))
    if header.slice_type == B:  # Its lists go by POC, and that of an invented frame is a guess.
        found += [Dependency(frame.poc) for frame in frames if frame.pictures and frame.pictures[0].invented]
    return found


def _coded_as(entry: Reference, guessed: int) -> list[Dependency]:
    """A lost picture may have put another frame at any long-term index."""
    pictures = [picture for link in entry.pictures if (picture := link()) is not None]
    serials = [
        each.serial
        for each in pictures
        if Structure.FRAME in (each.structure, entry.structure) or each.structure is entry.structure
    ]
    if not serials or (entry.long_term and serials[0] < guessed):
        return [Dependency(entry.poc)]
    return [Dependency(entry.poc, serial) for serial in serials]


def _names_missing_frame(header: SliceHeader, frames: MarkedFrames) -> bool:
    if not any(header.modifications):
        return False
    held = {(frame.long_term, frame.long_term_frame_idx if frame.long_term else frame.frame_num) for frame in frames}
    return any(name[:2] not in held for index in (0, 1) for name in modified_names(header, index))
