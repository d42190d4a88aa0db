"""Makes the sample store of a new format: make_store.py NAME, as root, with yore on the PATH.

What each moment must show is recorded from the live volume while it is the present.
"""

import json
import os
import sys
import tarfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

import trees  # noqa: E402
from harness import ALICE, Volume, run, scratch_directory  # noqa: E402

PACKED = """
mkdir -p src/deep
seq 3000 > src/numbers
seq 2999 -1 0 | head -c 5000 | dd of=src/numbers bs=1000 seek=2 conv=notrunc status=none
sed -i s/1500/changed/ src/numbers
cp src/numbers src/deep/copy
echo one > old; echo two > old; echo three > old
ln old linked
ln -s src/numbers symlink
mkfifo pipe; mknod null c 1 3
printf x > "$(printf 'odd\\377\\nname')"
truncate -s 1M sparse; echo middle | dd of=sparse bs=1 seek=500000 conv=notrunc status=none
setfattr -n user.colour -v red old; setfacl -m u:{alice}:r old; chown {alice} sparse
yore snapshot --name first
mv src lib
rm -r lib/deep
yore undo
yore clone branch
echo branched >> .yore/clones/branch/old
yore clone twig .yore/clones/branch
yore snapshot lib
yore policy lib min-versions=5
yore pack
"""
TAIL = """
echo more >> lib/numbers
chmod 600 linked
yore merge branch
yore restore lib --at first
rm .yore/clones/twig/pipe
"""


def prune_one_version(volume):
    """Returns a path that must give ENODATA."""
    for text in ("dropped", "kept"):
        (volume.path / "pruned").write_text(text)
    moment = volume.log(path="pruned")[1]["moment"]
    volume.run("prune", volume.path / "pruned", "--before", "now", "--yes")
    return f"pruned@{moment}"


def main(name):
    with scratch_directory() as folder, Volume(folder) as volume:
        volume.mount()
        expected = {"dropped": prune_one_version(volume), "past": {}}
        for step in (PACKED + TAIL).format(alice=ALICE).split("\n"):
            if step:
                run("setsid", "-w", "sh", "-ec", step, cwd=volume.path)
                expected["past"][f".@{volume.moment()}"] = trees.as_past(trees.capture(volume.path))
            if "--name first" in step:
                expected["past"][".@first"] = trees.as_past(trees.capture(volume.path))
        expected["present"] = {root: trees.capture(volume.path / root)
                               for root in (".", ".yore/clones/branch", ".yore/clones/twig")}
        expected["log"] = volume.log("--writes")
        volume.unmount()
        volume.drop_index()
        assert volume.store_files("packs") and volume.store_files("log")
        with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(volume.store, "store")
            (folder / "expected.json").write_text(json.dumps(expected, default=bytes.hex))
            archive.add(folder / "expected.json", "expected.json")


if __name__ == "__main__":
    os.environ["TZ"] = "UTC0"
    main(sys.argv[1])
