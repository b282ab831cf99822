"""Sums up tests/run: tally.py FOLDER_OF_JUNIT_FILES [FAILED_STAGE...]"""

import sys
from pathlib import Path
from xml.etree import ElementTree


def main(folder: str, *failed_stages: str) -> int:
    passed = skipped = failed = 0
    for report in sorted(Path(folder).glob("*.xml")):
        for case in ElementTree.parse(report).iter("testcase"):
            outcomes = {child.tag for child in case}
            if outcomes & {"failure", "error"}:
                failed += 1
                print(f"failed test: {case.get('name')} ({report.stem})")
            elif "skipped" in outcomes:
                skipped += 1
            else:
                passed += 1
    for stage in failed_stages:
        print(f"failed stage: {stage}")
    if skipped:
        print(f"{skipped} skipped")
    # A build that broke has no failed test to show for it, and must still not read "0 failed".
    failed = max(failed, len(failed_stages))
    print(f"{passed} passed, {failed} failed")
    return 0 if passed and not failed else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
