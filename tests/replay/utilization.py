#!/usr/bin/python3
"""The default and realtime policies keep their utilization on real programs' traces."""

import unittest

from replaying import ROOT, ReplayTest


class Utilization(ReplayTest):
    def test_every_trace_is_above_95_percent(self):
        results = self.results("--policy=default", *(ROOT / "bench/region/traces").glob("*.xz"))
        self.assertEqual(len(results), 4)
        for result in results:
            self.assertGreater(result["utilization"], 0.95, result["trace"])

    def test_realtime_packs_as_well_as_tlsf(self):
        results = self.results("--policy=realtime", *(ROOT / "bench/region/traces").glob("*.xz"))
        self.assertGreater(sum(result["utilization"] for result in results) / 4, 0.905)


if __name__ == "__main__":
    unittest.main()
