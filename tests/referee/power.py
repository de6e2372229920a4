"""Counts the times for which a supply was really off, to hold a run's power cycles against."""


class PowerWitness:
    def __init__(self, truth, name, on_from):
        self.off_times, self._off_s, self._was_on = [], 0.0, False
        self._name, self._on_from = name, on_from
        truth.watch(self._passage)

    def _passage(self, passage):
        if passage.at(passage.end)[self._name] < self._on_from:
            self._off_s += passage.end - passage.start
            return
        if self._was_on and self._off_s:
            self.off_times.append(self._off_s)
        self._off_s, self._was_on = 0.0, True
