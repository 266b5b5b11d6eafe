"""A small intra coder for 8-bit luma, with 9, 17 adaptive or 33 prediction modes (Lim et al. 2013).

Each macroblock is coded in 4x4 or in 8x8 blocks, with H.264's transforms, quantiser, binarisation and
arithmetic coding engine. It has no 16x16 prediction, chroma or deblocking, and every context starts even.
"""
