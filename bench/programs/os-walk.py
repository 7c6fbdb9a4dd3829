"""os-walk.py ROOT [--print]: as library.js does, with Python's os.walk."""
import os
import sys

count = 0
for directory, dirnames, filenames in os.walk(sys.argv[1]):
    count += len(dirnames) + len(filenames)
    if len(sys.argv) > 2:
        sys.stdout.writelines(f"{directory}/{name}\n" for name in dirnames + filenames)
if len(sys.argv) == 2:
    print(count)
