"""The replay's page draws what each policy did, and needs no mouse."""

from pathlib import Path

from reader import PageTest, every
from support import MIDDEN

NEIGHBOURS = "a 0 100\na 1 100\na 2 100\na 3 40\nf 1\nf 2\n"
# The share of a canvas that has the colour of a variable of the style.
SHARE = """(() => {
    const hex = getComputedStyle(it).getPropertyValue("--%s").trim();
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const {data} = it.getContext("2d").getImageData(0, 0, it.width, it.height);
    let matches = 0;
    for (let at = 0; at < data.length; at += 4)
        matches += wanted.every((channel, i) => data[at + i] === channel);
    return 4 * matches / data.length;
})()"""
NOTE_LABELS = """(() => {
    const {prototype} = CanvasRenderingContext2D, {fillText} = prototype;
    prototype.fillText = function (text, x, y) {
        (this.canvas.labels ??= []).push(text);
        fillText.call(this, text, x, y);
    };
})()"""


class ReplayPageTest(PageTest):
    def show(self, requests, *options, name="trace", width=1280):
        (self.folder / name).write_text(requests)
        self.output_of(MIDDEN, "replay", name, "--html=p.html", *options)
        self.open("p.html", width)
        self.browser.wait_for('document.querySelector("#heaps .note")?.textContent')

    def captions(self):
        return self.texts("#heaps canvas + p")

    def pointed(self):
        return self.texts("#heaps [role=status]")


class ReplayPage(ReplayPageTest):
    def test_the_stepper_redraws_the_heaps_and_names_stay_text(self):
        name = "<img src=x onerror=alert(1)>&<!--"
        self.show(f"a 5 4000\na {2**64 - 1} 2000\nr 5 2000\nf {2**64 - 1}\n",
                  "--policy=tree,bump,malloc", name=name)
        self.assertEqual(self.texts("#trace, img"), [name])
        self.assertEqual([title.split()[0] for title in self.texts("#heaps h2")], ["tree", "bump"])
        self.assertEqual(self.text("#request"), "Step 2 of 4: allocate 2,000 bytes as id "
                         f"{2**64 - 1}. 5.9 KiB live, the peak.")
        whole = self.each("canvas", SHARE % "accent")[0]
        self.assertGreater(whole, 0.75)
        for keys, share in ((["Home"], 0), (["ArrowRight"], 2 / 3), (["End"], 1 / 3)):
            self.press("#slider", *keys)
            drawn = self.each("canvas", SHARE % "accent")[0]
            self.assertAlmostEqual(drawn / whole, share, delta=0.1)
        self.assertIn(f"free id {2**64 - 1}. 2.0 KiB live", self.text("#request"))
        self.assertIn("Offsets 0 to 6,144", self.text("#window"))
        self.point("canvas", x=0.1, y=0.01, clicks=True)
        self.assertIn("Offsets 0 to 1,024", self.text("#window"))

    def test_a_students_allocator_is_drawn_and_a_null_free_ends_no_block(self):
        allocator = Path(__file__).resolve().parents[1] / "replay/allocators/segment.c"
        self.show("a 0 4000\nf 9\nr 1 2000\nf 1\nf 1\n", "--policy=tree",
                  f"--allocator={allocator}")
        self.assertIn("your allocator", self.texts("#heaps h2")[1])
        self.press("#slider", "End")
        self.assertIn("free a null pointer. 3.9 KiB live", self.text("#request"))
        for share in self.each("canvas", SHARE % "accent"):
            self.assertAlmostEqual(share, 0.6, delta=0.1)

    def test_free_neighbours_are_one_block_or_two_as_the_policy_has_them(self):
        self.show(NEIGHBOURS, "--policy=segregated,segregated:deferred")
        self.assertEqual(self.texts("#heaps h2"), [
            "segregated size classes, first fit, immediate coalescing",
            "segregated:deferred size classes, first fit, deferred coalescing"])
        self.browser.evaluate(NOTE_LABELS)
        self.press("#slider", "End")
        live = ["control", "id 0, 100 B", "id 3, 40 B"]
        self.assertEqual(self.each("canvas", "it.labels"),
                         [live + ["free, 208 B"], live + ["free, 104 B"] * 2])
        self.assertEqual([caption.split("; ")[1] for caption in self.captions()],
                         ["1 free block, the largest 208 B", "2 free blocks, the largest 104 B"])
        self.assertEqual([share > 0.1 for share in self.each("canvas", SHARE % "aside")],
                         [False, True])

    def test_the_keyboard_explores_a_heap(self):
        self.show(NEIGHBOURS + "a 4 30000\n", "--policy=implicit")
        self.press("#whole", "Tab")
        seen = self.pointed()
        for _ in range(3):
            self.browser.press("ArrowRight")
            seen += self.pointed()
        self.assertEqual([text.split(" at ")[0].split(" of ")[0] for text in seen[1:]], [
            "id 0: 100 requested", "Free block: 208 bytes", "id 3: 40 requested"])
        self.browser.press("Enter", "Enter")
        self.assertIn("Offsets 0 to 1,024", self.text("#window"))
        self.browser.press("End")
        self.assertIn("id 4", self.pointed()[0])
        self.assertIn("to 30,464", self.text("#window"))
        self.browser.press("Escape", "Escape")
        self.assertIn("Offsets 0 to 30,464", self.text("#window"))
        self.press("#back", *["Enter"] * 8)
        self.assertEqual((self.text("#request")[:6], self.focused()), ("Step 0", "←"))

    def test_what_is_said_of_the_block_under_the_mouse_is_never_stale(self):
        self.show("a 7 5000\na 8 10\nf 7\n", "--policy=tree")
        self.point("canvas")
        self.assertIn("id 7", self.pointed()[0])
        self.press("#forward", "Enter")
        self.assertIn("Free block", self.pointed()[0])

    def test_a_policy_that_stopped_says_why_in_a_narrow_dark_window(self):
        requests = "".join(f"a {i} 16\n" for i in range(20000))
        self.show(requests, "--policy=implicit,tree", "--budget=0.002", "--region=400K", width=640)
        slow, full = self.texts("#results .bad")
        self.assertRegex(slow, r"^Out of time after 0.002 s and [\d,]+ requests; --budget 0 lifts")
        self.assertRegex(full, r"^Out of memory at request [\d,]+, in a region of 400.0 KiB")
        self.assertEqual(self.captions(), [slow, full])
        self.assert_fits_its_window()
        self.press("#slider", "Home")
        self.turn_dark()
        self.browser.wait_for(f"{every('canvas')}.every((it) => {SHARE % 'card'} > 0.8)")


class LongReplayPage(ReplayPageTest):
    def test_a_peak_past_the_steps_that_are_drawn_is_drawn_too(self):
        self.show("a 9 64\n" + "a 0 8\nf 0\n" * 1050000 + "a 1 3000\na 2 100\nr 2 5000\nf 1\nf 2\n",
                  "--policy=tree")
        peak = "Step 2,100,004 of 2,100,006: resize id 2 to 5,000 bytes. 7.9 KiB live, the peak."
        self.assertEqual(self.text("#request"), peak)
        self.assertIn(f"{self.rows('#results')[0][1]} live; 0 free blocks", self.captions()[0])
        self.assertIn("The first 2,000,000 steps are drawn, and the peak", self.text("#window"))
        self.press("#back", "Enter")
        self.assertIn("Step 2,000,000 of", self.text("#request"))
        self.press("#peak", "Enter")
        self.assertEqual(self.text("#request"), peak)

    def test_a_peak_with_too_many_blocks_has_a_note(self):
        self.show("".join(f"a {i} 8\n" for i in range(2000100)), "--policy=default")
        self.assertIn("The peak, at step 2,000,100, has too many blocks", self.text("#window"))
        self.assertEqual(self.each("#peak", "it.disabled"), [True])
        self.press("#slider", "ArrowLeft")
        self.assertIn("free blocks are told apart at step", self.captions()[0])
