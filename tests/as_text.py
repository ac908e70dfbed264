"""A notebook as text, for `git diff`: its sources, and its outputs without their pictures."""

import json
import re
import sys
from pathlib import Path

for cell in json.loads(Path(sys.argv[1]).read_text("utf-8"))["cells"]:
    print(f"# %% {cell['cell_type']} {' '.join(cell['metadata'].get('tags', []))}".rstrip())
    print("".join(cell["source"]))
    for output in cell.get("outputs", []):
        shown = output.get("data", {"text/plain": output.get("text", "")})
        for text in ("".join(own) for kind, own in shown.items() if kind.startswith("text/")):
            for line in re.sub(r"(</?[a-z][^>]*>)+", " ", text).splitlines():
                print(f"#> {line.strip()}")
