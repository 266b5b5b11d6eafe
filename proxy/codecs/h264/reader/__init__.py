"""Reads H.264 slice data without reconstructing a sample. `picture` is the way in.

Two kernels run in turn: `slice_data` parses (7.3.4), and `motion` derives vectors (8.4.1) and fills the maps.
"""
