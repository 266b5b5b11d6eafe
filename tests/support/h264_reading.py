"""Checks of the H.264 syntax reader against libavcodec, on any stream."""

from dataclasses import replace

import av
import numpy as np

from proxy.codecs.errors import BitstreamError
from proxy.codecs.h264.parser import H264Parser
from proxy.codecs.h264.reader.parsing import workspace
from proxy.codecs.h264.reader.picture import read_picture
from proxy.codecs.h264.reader.state import I_NXN
from proxy.units import Unit


def coded_pictures(units):
    """Every picture, in coding order. The list keeps them alive for direct prediction."""
    parser, pictures = H264Parser(), {}
    for unit in units:
        try:
            pictures |= dict.fromkeys(parser.accept(Unit(unit)))
        except BitstreamError:
            pass
    return [picture for picture in pictures if picture.slices]


def read(picture, slices=None):
    return read_picture(picture.header, picture.field_pocs, picture.slices if slices is None else slices)


def cut_short(source, size):
    return replace(source, data=source.data[:size], cut=True)


def frames_with_exports(pictures):
    """Each frame's coded pictures, with libavcodec's exported vectors."""
    frames = []
    for picture in pictures:
        if picture.second_field and frames:
            frames[-1].append(picture)
        else:
            frames.append([picture])
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count, decoder.options = 1, {"flags2": "+export_mvs+showall"}
    decoder.reorder_depth = 16  # with less, it drops pictures of streams that do not declare their depth
    packets = []
    for index, frame in enumerate(frames):
        for picture in frame:
            sets = [unit for pps in picture.parameter_sets for unit in (pps.sps.data, pps.data)]
            units = sets + [source.data for source in picture.slices]
            packets.append(av.Packet(b"".join(b"\0\0\1" + unit for unit in units) + bytes(64)))
            packets[-1].pts = index
    for packet in [*packets, None]:
        for decoded in decoder.decode(packet):
            exported = decoded.side_data.get("MOTION_VECTORS")
            if exported is not None:
                yield frames[decoded.pts], exported.to_ndarray()


def coded_vectors(frame):
    """[list, block row, column, (x, y)] as the bitstream has them, and [macroblock row, column] of those in fields.

    Macroblock rows of two fields alternate, as in libavcodec. An unused list gives 0.
    """
    sps = frame[0].header.pps.sps
    width, height = sps.width_in_mbs, sps.frame_height_in_mbs
    vectors, in_field = np.zeros((height, width, 2, 16), np.int32), np.ones((height, width), bool)
    for picture in frame:
        header, reading = picture.header, read(picture)
        records = workspace.macroblocks[1 : header.size_in_mbs + 1]
        used = (records["ref_idx"] >= 0) & (records["kind"] < I_NXN)[:, None, None]
        for source, extent in zip(picture.slices, reading.extents, strict=True):
            used[extent.first : extent.end, 1] &= bool(source.header.num_ref_idx_active[1])
        found = records["vectors"] * used[:, :, [0, 0, 1, 1] * 2 + [2, 2, 3, 3] * 2]
        address = np.arange(records.size)
        rows, columns = np.divmod(address >> header.mbaff, width)
        if header.mbaff or header.field_pic_flag:
            rows = 2 * rows + (address & 1 if header.mbaff else header.bottom_field_flag)
        vectors[rows, columns], in_field[rows, columns] = found, records["field"] | header.field_pic_flag
    blocks = vectors.reshape(height, width, 2, 4, 4).transpose(2, 0, 3, 1, 4).reshape(2, 4 * height, 4 * width, 1)
    return blocks.view(np.int16), in_field


def count_disagreements(frame, exported):
    """How many of libavcodec's vectors differ from ours."""
    vectors, in_field = coded_vectors(frame)
    if not in_field.any():
        assert np.array_equal(vectors, read(frame[0]).syntax.vectors_qpel)
    rows, columns = (exported["dst_y"] - exported["h"] // 2) // 4, (exported["dst_x"] - exported["w"] // 2) // 4
    ours = vectors[(exported["source"] > 0).astype(int), rows, columns]
    doubled = in_field[rows // 4, columns // 4] & (exported["w"] != exported["h"])  # a habit of the export
    differs = (ours[:, 0] != exported["motion_x"]) | (ours[:, 1] * (1 + doubled) != exported["motion_y"])
    return int(differs.sum())
