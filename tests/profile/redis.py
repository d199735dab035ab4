#!/usr/bin/python3
"""The manual's walk-throughs, at a smaller size."""

import unittest

from support import MIDDEN, ProfileTest, await_true, named, need

JOB, JOBS = "resize the image to 640 by 480, then write to the customer who sent it", 100_000


class Redis(ProfileTest):
    def ask(self, *words):
        self.output_of("redis-benchmark", "-s", "redis.sock", "-q", "-P", 100, *words)

    def serve(self, *prefix):
        server = self.start(MIDDEN, *prefix, "redis-server", "--port", 0, "--unixsocket",
                            "redis.sock", "--save", "")
        await_true(lambda: self.execute("redis-cli", "-s", "redis.sock", "ping").returncode == 0)
        self.ask("-n", 10_000, "-r", 10_000, "-t", "set")
        self.snapshot(server.pid, "before")
        return server

    def test_the_holder_of_a_growing_list_is_found(self):
        server = self.serve("profile", "-o", "p")
        self.ask("-n", JOBS, "lpush", "jobs", JOB)
        self.find_the_list(server)

    def test_it_is_found_in_production_too(self):
        self.environment["MIDDEN_GUARD_LOG"] = str(self.folder / "guards.log")
        server = self.serve("run", "--guard")
        self.output_of(MIDDEN, "sample", "start", server.pid)
        self.ask("-n", JOBS, "lpush", "jobs", JOB)
        self.output_of(MIDDEN, "sample", "stop", server.pid)
        self.find_the_list(server)
        self.assertFalse((self.folder / "guards.log").exists())

    def find_the_list(self, server):
        self.snapshot(server.pid, "after")
        self.output_of("redis-cli", "-s", "redis.sock", "shutdown")
        self.assertEqual(server.wait(), 0)

        holder = named(self.report("after", "--base", "before")["holders"], "global server")
        while holder["children"]:
            holder = max(holder["children"], key=lambda child: child["growth_bytes"])
        self.assertIn("lpInsert", holder["name"])
        self.assert_near(holder["growth_bytes"], JOBS * len(JOB), 0.15)
        self.assertEqual(holder["retained_bytes"], holder["held_bytes"])


if __name__ == "__main__":
    need("redis-server", "redis-benchmark")
    unittest.main()
