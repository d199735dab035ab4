import os

import numpy


def work(seed):
    matrix = numpy.random.default_rng(seed).integers(-9, 10, (300, 300)).astype(float)
    square = matrix @ matrix
    print(square.trace(), numpy.allclose(numpy.linalg.solve(matrix, square), matrix),
          numpy.allclose(numpy.fft.ifft2(numpy.fft.fft2(matrix)), matrix), flush=True)


work(1)
if os.fork():
    os.wait()
work(2)
with open("/proc/self/maps") as maps:
    assert "openblas" in maps.read()
