"""A folder that checks and times the twin on a GPU machine with no network. See docs/compute.md.

| Module | Runs | Job |
| --- | --- | --- |
| `packing` | Here | Writes the folder: the twin's source, and inputs that need none of its readers |
| `running` | There | Gives each device a process and a share of the time, and prints what they found |
| `parts` | There, in those processes | The checks and the timings |
"""
