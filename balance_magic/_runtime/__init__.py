"""All that touches the process we are a guest in. Nothing here knows any statistics.

Work reports to `progress`, which shows it through `pace` and `bars`. It is shared among threads by `concurrency` and
`chunks`, kept safe from `forks`, sent to a `child_process` if it cannot be interrupted, and compiled by `compiler`.
`files` writes what is saved.

Long loops call `progress.tick`, which drives the bar and lets the panel cancel. Before a costly step, the code that
knows its sizes calls `progress.expect`; the panel moves work to the background at the first step that would be slow.

- The user's BLAS setting stands. It is limited only while the main thread is inside one of our calls; elsewhere BLAS's
  own threads share out matrix products, whatever `workers` says.
- A fork inherits no held lock. It waits until our threads reach a `tick`, or the end of a chunk or a picture.
- An interrupt stops only its own cell. A child process ignores interrupts, and its caller ends it.
- Where threads or processes cannot start, or the application is frozen, work runs in line.
- A log gets only the line that announces a long wait, and a run by nbconvert or papermill gets nothing.
- The time left is shown once a stage is a tenth done, or a hundredth done after two minutes.
- A damaged cache of compiled code is rebuilt, and so is a loop when a file in its folder, or a constant that it uses,
  changes.
"""
