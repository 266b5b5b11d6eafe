"""Seeded damage to the units of a real stream."""


def mutated(data, rng):
    """Never empty. Noise with few ones, or few zeros, reaches the longest codes."""
    at, size = rng.randrange(1, len(data) + 1), rng.choice([1, 1, 4, 40, 400])
    a, b, c = (rng.getrandbits(8 * size) for _ in range(3))
    noise = rng.choice([a, a, a & b & c, a | b | c, 0, (1 << 8 * size) - 1]).to_bytes(size)
    return rng.choice(
        [
            data,
            data[:at],
            data[:at] + noise,
            data[:at] + noise + data[at + size :],
            data[:at] + data[at + size :],
            data[: at - 1] + bytes([data[at - 1] ^ 1 << rng.randrange(8)]) + data[at:],
        ]
    )
