"""The one engine that runs any problem under any valid mix of techniques.

Techniques edit a `plan`. A `run` cuts its work into blocks, as its `design` lays them out. Each
`block` is drawn, evaluated and summarised on a stream of its own, and added to a `tally`. `fit`
turns the tally into an estimate, and `reliability` looks for reasons to distrust it.
"""
