"""Pictures with known motion and true syntax, for testing concealment without a codec."""

import numpy as np

from conceal.picture import Picture, Syntax


def texture(y, x, seed):
    """A sum of waves between 0 and 1, defined at every position."""
    rng = np.random.default_rng(seed)
    waves = zip(*rng.normal(0, 0.3, (2, 12)), rng.uniform(0, 7, 12), strict=True)
    return np.clip(0.5 + sum(np.sin(down * y + across * x + phase) for down, across, phase in waves) / 16, 0, 1)


def panning(
    time, speed=(1.25, -0.5), *, distance=2, intra=False, seed=0, size=(128, 96), depth=8, chroma=(2, 2), lag=0
):
    """A texture whose source lies `speed` (x, y) away for each unit of time. Odd rows are taken `lag` later."""
    planes = []
    for index, (down, across) in enumerate([(1, 1)] + [chroma] * 2 * bool(chroma)):
        y, x = np.mgrid[: -(-size[1] // down), : -(-size[0] // across)]
        moment = time + lag * (y % 2)
        samples = texture(y * down + speed[1] * moment, x * across + speed[0] * moment, 3 * seed + index)
        planes.append(np.rint(samples * ((1 << depth) - 1)).astype(np.uint8 if depth == 8 else np.uint16))
    syntax = Syntax.blank(*size)
    if intra:
        syntax.intra_modes[:] = 2
    else:
        syntax.vectors_qpel[0], syntax.distances[0] = np.rint(np.multiply(speed, 4 * distance)), distance
    return Picture(tuple(planes), time, syntax, intra=intra, damaged=False, bit_depth=depth, interlaced=bool(lag))


def lose(picture, macroblocks):
    """Wipe the macroblocks at an index into `lost`. Returns the planes as they were."""
    truth, syntax = tuple(plane.copy() for plane in picture.planes), picture.syntax
    syntax.lost[macroblocks], picture.damaged = True, True
    blocks = syntax.lost.repeat(4, 0).repeat(4, 1)
    syntax.vectors_qpel[:, blocks] = syntax.distances[:, blocks] = 0
    syntax.intra_modes[blocks] = -1
    for plane in picture.planes:
        plane[lost_samples(picture, plane)] = 0
    return truth


def lost_samples(picture, plane):
    down, across = (round(full / own) for full, own in zip(picture.planes[0].shape, plane.shape, strict=True))
    return picture.syntax.lost.repeat(16 // down, 0).repeat(16 // across, 1)[: plane.shape[0], : plane.shape[1]]


def hole_psnr(picture, truth, index=0):
    """Over the lost samples of one plane, away from the picture's edges, where new content comes in."""
    plane = picture.planes[index]
    inner = tuple(slice(side // 8, -(side // 8)) for side in plane.shape)
    errors = (plane.astype(float) - truth[index])[inner][lost_samples(picture, plane)[inner]]
    return 10 * np.log10(((1 << picture.bit_depth) - 1) ** 2 / max(np.mean(errors**2), 1e-9))


def random_picture(rng, time, width, height, shifts, depth):
    """Noise in every array, and planes with a guard band around them."""
    sizes = [(height, width)] + [(-(-height >> shifts[0]), -(-width >> shifts[1]))] * 2
    kind = np.uint8 if depth == 8 else np.uint16
    planes = tuple(rng.integers(0, 1 << depth, (h + 8, w + 64)).astype(kind)[4:-4, 32:-32] for h, w in sizes)
    syntax = Syntax.blank(width, height)
    syntax.lost[:] = rng.random(syntax.lost.shape) < rng.choice([0.1, 0.5, 1])
    reach = rng.choice([8, 32767])
    syntax.vectors_qpel[:] = rng.integers(-reach, reach, syntax.vectors_qpel.shape)
    syntax.distances[:] = rng.choice([0, 0, 1, 2, -2, 32767, -32768], syntax.distances.shape)
    return Picture(planes, time, syntax, intra=rng.random() < 0.3, bit_depth=depth, interlaced=rng.random() < 0.3)
