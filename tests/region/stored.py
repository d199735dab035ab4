#!/usr/bin/python3
"""Regions that earlier releases saved can still be attached and used.

Each image in stored/ is named for its policy and options. Its anchor leads to a chain of blocks,
each of which begins with the next one's offset and then its own. Every third block had been freed.
All but realtime have version 1 of the layout, and default-spares has an empty run of each size."""

import ctypes
import lzma
import os
import random
import unittest
from ctypes import c_char_p, c_size_t, c_uint32, c_void_p
from pathlib import Path

midden = ctypes.CDLL(f"{os.environ['MIDDEN_BUILD']}/lib/libmidden.so")
for name in ("alloc", "realloc", "anchor", "pointer"):
    getattr(midden, f"midden_region_{name}").restype = c_void_p
for name in ("extent", "free_bytes", "least_free_bytes"):
    getattr(midden, f"midden_region_{name}").restype = c_size_t
midden.midden_region_check.restype = c_char_p
FREE_BYTES, LARGEST_FREE_BYTES = 3, 8  # in struct midden_region_stats


class Stored(unittest.TestCase):
    def test_each_image_is_used_and_frees_its_chain(self):
        paths = sorted(Path(__file__).with_name("stored").glob("*.xz"))
        self.assertEqual(len(paths), 12)
        for path in paths:
            with self.subTest(path.stem):
                image = lzma.decompress(path.read_bytes())
                buffer, region = ctypes.create_string_buffer(image, len(image)), (c_void_p * 32)()
                policy = getattr(midden, f"midden_region_{path.stem.split('-')[0]}")
                self.assertEqual(
                    midden.midden_region_attach(region, buffer, c_size_t(len(image)), policy), 0)
                self.use(region)
                self.assertEqual(buffer.raw[:12], image[:12], "its version and options stay")
                self.assertEqual(self.free_chain(region), 600 if path.stem == "default" else 40)

    def use(self, region):
        stats = (c_size_t * 12)()
        midden.midden_region_get_stats(region, stats, c_size_t(ctypes.sizeof(stats)))
        self.assertEqual(midden.midden_region_free_bytes(region), stats[FREE_BYTES])
        self.assertLessEqual(midden.midden_region_least_free_bytes(region), stats[FREE_BYTES])
        blocks = [midden.midden_region_alloc(region, c_size_t(stats[LARGEST_FREE_BYTES]))]
        self.assertTrue(blocks[0])
        blocks += [None] * 20
        draw = random.Random(1)
        for step in range(1000):
            i, size = draw.randrange(len(blocks)) if step else 0, draw.choice([8, 24, 100, 300])
            resized = midden.midden_region_realloc(region, c_void_p(blocks[i]), c_size_t(size))
            if resized:
                blocks[i] = ctypes.memset(resized, 0xff, size)
        for block in blocks:
            self.assertEqual(midden.midden_region_free(region, c_void_p(block)), 0)

    def free_chain(self, region):
        count, block = 0, midden.midden_region_anchor(region)
        while block:
            self.assertIsNone(midden.midden_region_check(region, None))
            following, own = (c_uint32 * 2).from_address(block)
            self.assertEqual(midden.midden_region_pointer(region, own), block)
            self.assertEqual(midden.midden_region_free(region, c_void_p(block)), 0)
            count, block = count + 1, midden.midden_region_pointer(region, following)
        midden.midden_region_coalesce(region)
        self.assertLess(midden.midden_region_extent(region), 1100)
        return count


if __name__ == "__main__":
    unittest.main()
