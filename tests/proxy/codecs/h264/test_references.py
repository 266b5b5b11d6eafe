"""POC, marking and lists, for what x264 never sends. Expected values follow H.264 clause 8.2."""

from dataclasses import replace

from proxy.codecs.h264.headers.parameter_sets import Pps, Sps
from proxy.codecs.h264.headers.sei import SeiHints
from proxy.codecs.h264.headers.slice_header import B, I, Mmco, MmcoType, Modification, P, SliceHeader
from proxy.codecs.h264.references.state import ReferenceState
from proxy.codecs.sequence import Structure


class Sender:
    def __init__(self, **sequence):
        self.pps = Pps(
            b"", Sps(b"", **{"width_in_mbs": 2, "frame_height_in_mbs": 2, "max_num_ref_frames": 4, **sequence})
        )
        self.state = ReferenceState()

    def send(self, frame_num, lsb=0, reference=True, **fields):
        self.header = replace(
            SliceHeader(self.pps, int(reference), False, 0, I, frame_num), pic_order_cnt_lsb=lsb, **fields
        )
        return self.state.begin(self.header, SeiHints())

    def start(self, count):
        """MarkedFrames 0 to count - 1, at twice those POCs."""
        return [self.send(number % 16, 2 * number % 16, idr=number == 0) for number in range(count)]

    def lists(self, slice_type, active, *modifications):
        header = replace(
            self.header, slice_type=slice_type, num_ref_idx_active=active, modifications=(modifications, ())
        )
        return [[entry.poc for entry in entries] for entries in self.state.lists_of(header)]

    def marked(self):
        return [(frame.frame_num, frame.long_term_frame_idx) for frame in self.state.frames]


def test_each_order_type_carries_on_through_a_wrap():
    for sequence in ({}, {"pic_order_cnt_type": 1, "offset_for_ref_frame": (2,)}, {"pic_order_cnt_type": 2}):
        assert [picture.poc for picture in Sender(**sequence).start(40)] == list(range(0, 80, 2))


def test_type_1_has_a_cycle_and_an_offset_for_pictures_that_are_no_reference():
    sender = Sender(pic_order_cnt_type=1, offset_for_ref_frame=(4, 6), offset_for_non_ref_pic=-2)
    assert [picture.poc for picture in sender.start(4)] == [0, 4, 10, 14]
    assert sender.send(4, reference=False).poc == 12


def test_the_window_slides_over_short_term_frames_only():
    sender = Sender()
    sender.send(0, idr=True, long_term_reference_flag=True)
    for number in range(1, 6):
        sender.send(number, 2 * number)
    assert sender.marked() == [(5, None), (4, None), (3, None), (0, 0)]


def test_marking_operations():
    sender = Sender()
    sender.start(3)
    sender.send(3, 6, mmcos=(Mmco(MmcoType.SHORT_TO_LONG, 3, 1), Mmco(MmcoType.UNMARK_SHORT, 1)))
    assert sender.marked() == [(3, None), (1, None), (0, 1)]
    sender.send(4, 8, mmcos=(Mmco(MmcoType.CURRENT_TO_LONG, 0, 0),))
    sender.send(5, 10, mmcos=(Mmco(MmcoType.LIMIT_LONG, 0, 1),))
    assert sender.marked() == [(5, None), (4, 0), (3, None), (1, None)]
    sender.send(6, 12, mmcos=(Mmco(MmcoType.UNMARK_LONG, 0, 0), Mmco(MmcoType.UNMARK_SHORT, 4)))
    assert sender.marked() == [(6, None), (5, None), (3, None), (1, None)]


def test_unmarking_everything_starts_an_epoch():
    sender = Sender()
    before = sender.start(3)[-1]
    reset = sender.send(3, 6, mmcos=(Mmco(MmcoType.UNMARK_ALL),))
    assert (reset.epoch, reset.poc, sender.marked()) == (before.epoch + 1, 0, [(0, None)])
    assert sender.send(1, 2).poc == 2
    assert sender.lists(P, (1, 0)) == [[0], []]


def test_a_gap_is_filled_with_frames_that_do_not_exist():
    sender = Sender()
    sender.start(2)
    sender.send(4, 8)
    assert [(frame.frame_num, bool(frame.pictures)) for frame in sender.state.frames] == [
        (4, True),
        (3, False),
        (2, False),
        (1, True),
    ]


def test_frame_lists():
    sender = Sender()
    sender.start(18)
    sender.send(2, 31 % 16, reference=False)
    assert sender.lists(P, (4, 0)) == [[34, 32, 30, 28], []]
    assert sender.lists(B, (4, 3)) == [[30, 28, 32, 34], [32, 34, 30]]
    assert sender.lists(P, (4, 0), Modification(0, 2), Modification(1, 15), Modification(1, 0)) == [
        [30, 30, 32, 34],
        [],
    ]


def test_list_1_differs_from_list_0_and_a_missing_entry_is_the_first():
    sender = Sender()
    sender.start(2)
    sender.send(2, 4, reference=False)
    assert sender.lists(B, (3, 1)) == [[2, 0, 2], [0]]
    assert sender.lists(P, (2, 0), Modification(0, 1), Modification(2, 0)) == [[0, 2], []]


def test_field_lists_alternate_in_parity_and_hold_the_first_field():
    sender = Sender(frame_mbs_only_flag=False)
    for poc in range(6):
        sender.send(poc // 2, poc, idr=poc == 0, field_pic_flag=True, bottom_field_flag=bool(poc % 2))
    assert sender.lists(P, (5, 0)) == [[3, 4, 1, 2, 0], []]
    assert sender.lists(P, (2, 0), Modification(0, 0)) == [[4, 3], []]
    first = sender.state.lists_of(replace(sender.header, slice_type=P, num_ref_idx_active=(1, 0)))[0][0]
    assert first.structure is Structure.BOTTOM_FIELD and [link().poc for link in first.pictures] == [2, 3]


def test_one_field_can_be_unmarked():
    sender = Sender(frame_mbs_only_flag=False)
    sender.send(0, idr=True, delta_pic_order_cnt_bottom=1)
    sender.send(1, 2, field_pic_flag=True, mmcos=(Mmco(MmcoType.UNMARK_SHORT, 2),))
    sender.send(1, 3, field_pic_flag=True, bottom_field_flag=True)
    assert sender.lists(P, (2, 0)) == [[1, 2], []]
