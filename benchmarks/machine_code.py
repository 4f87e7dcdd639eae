"""What NVIDIA's assembler makes of a kernel for an H100. It needs no card."""

import heapq
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import nvidia


def tool(name):
    return next(path for root in nvidia.__path__ for path in Path(root).rglob(f"bin/{name}"))


def kernels_in(lowered):
    """The PTX of each of our kernels in a lowered program."""
    texts = re.findall(r'kernel_data = "([^"]*)"', lowered.as_text())
    return [re.sub(r"\\([0-9A-F]{2})", lambda x: chr(int(x[1], 16)), text) for text in texts]


class Assembled(NamedTuple):
    registers: int
    spilled_bytes: int
    # Each label, and each instruction without its semicolon.
    lines: list[str]

    def opcodes(self):
        """Without the rarely called routines after the kernel's end."""
        words = [line.split() for line in self.lines if not line.endswith(":")]
        codes = [x[x[0].startswith("@")] for x in words]
        return codes[: max(i for i, code in enumerate(codes) if code == "EXIT") + 1]

    def loops(self):
        """The first and the last line of each loop."""
        places = {line[:-1]: i for i, line in enumerate(self.lines) if line.endswith(":")}
        jumps = ((places[x[1]], i) for i, line in enumerate(self.lines) if (x := JUMP.search(line)))
        return [(start, end) for start, end in jumps if start < end - 1]

    def shortest_way(self, start, end):
        """The instructions from one line to another if no rare branch is taken."""
        places = {line[:-1]: i for i, line in enumerate(self.lines) if line.endswith(":")}
        waiting, seen = [(0, start, ())], set()
        while (found := heapq.heappop(waiting))[1] != end:
            _, i, way = found
            if i in seen:
                continue
            seen.add(i)
            line, jump = self.lines[i], JUMP.search(self.lines[i])
            way += (line,) * (not line.endswith(":"))
            ahead = [places[jump[1]]] if jump else []
            ahead += [] if re.match(r"BRA `|EXIT|RET", line) else [i + 1]
            for later in ahead:
                heapq.heappush(waiting, (len(way), later, way))
        return [*found[2], self.lines[end]]


JUMP = re.compile(r"\bBRA\b.*`\((\S+)\)")


def assembled(ptx, entry=None):
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(folder) / "kernel.ptx", Path(folder) / "kernel.cubin"
        source.write_text(ptx)
        command = [tool("ptxas"), "-v", "-arch=sm_90a", source, "-o", binary]
        command += ["-e", entry] if entry else []
        report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
        listing = subprocess.check_output([tool("nvdisasm"), "-c", binary], text=True)
    lines = re.findall(r"^(\.L\w+:)|^\s+/\*[0-9a-f]{4,}\*/\s+(.*?) ?;", listing, re.MULTILINE)
    return Assembled(
        int(re.search(r"Used (\d+) registers", report)[1]),
        sum(map(int, re.findall(r"(\d+) bytes spill stores", report))),
        [label or instruction for label, instruction in lines],
    )
