"""Ending a cut slice after its last whole macroblock or coding tree unit."""


def end_slice(rbsp: bytes, bits_read: int, cod_i_range: int, cod_i_offset: int) -> bytes:
    """The unescaped unit, rewritten so that a terminating bin that was 0 is 1, with its trailing bits.

    The three numbers are the engine's just before it decodes that bin. The bits read, taken as one integer, lie
    `cod_i_offset` above the low end of the current interval. Any value in the interval decodes to the same earlier
    bins, and its top two values terminate; the odd one of them ends in the stop bit.
    """
    size, padding = (bits_read + 7) // 8, -bits_read % 8
    low = (int.from_bytes(rbsp[:size]) >> padding) - cod_i_offset
    value = (low + cod_i_range - 2 | 1) & (1 << bits_read) - 1
    return (value << padding).to_bytes(size)
