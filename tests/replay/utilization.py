#!/usr/bin/python3
"""The default and realtime policies keep their utilization on real programs' traces."""

import unittest

from replaying import ROOT, ReplayTest


class Utilization(ReplayTest):
    def test_default_is_above_95_percent_and_realtime_matches_tlsf(self):
        results = self.results("--policy=default,realtime",
                               *(ROOT / "bench/region/traces").glob("*.xz"))
        self.assertEqual(len(results), 8)
        for result in results[::2]:
            self.assertGreater(result["utilization"], 0.95, result["trace"])
        self.assertGreater(sum(result["utilization"] for result in results[1::2]) / 4, 0.905)


if __name__ == "__main__":
    unittest.main()
