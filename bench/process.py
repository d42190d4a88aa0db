"""What a running process has used, from /proc."""
import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Process:
    pid: int

    def cpu_seconds(self) -> float:
        """User and system time, of all its threads."""
        after_name = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        user, system = after_name[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_resident_bytes(self) -> int:
        """Includes mapped files, which the kernel can take back."""
        return self._memory("VmHWM")

    def anonymous_bytes(self) -> int:
        """Its own memory now. The kernel keeps no peak of this."""
        return self._memory("RssAnon", "VmSwap")

    def activity(self) -> tuple[int, int]:
        """How often its threads have been given a core, and how many write calls it has made."""
        threads = Path(f"/proc/{self.pid}/task").iterdir()
        wakes = sum(int((thread / "schedstat").read_text().split()[2]) for thread in threads)
        lines = Path(f"/proc/{self.pid}/io").read_text().splitlines()
        return wakes, int(dict(line.split(":") for line in lines)["syscw"])

    def _memory(self, *names: str) -> int:
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        fields = dict(line.split(":", 1) for line in lines)
        return sum(int(fields[name].split()[0]) * 1024 for name in names)
