"""What any controller could have known just then. The judge asks no more of this one."""

from edge.domain.time import MINUTE

# Power takes this long to show that a machine works, and that it has stopped.
POWER_RISES_S = 6 * MINUTE
POWER_FALLS_S = 3 * MINUTE
LONGEST_SOAK_S = 35 * MINUTE
# After a link is back, each side must hear the other.
_HANDSHAKE_S = 15


class Sight:
    def __init__(self, world):
        self._world = world
        self.service_is_up, self.box_is_up = False, False
        self._out_at = dict.fromkeys(["service", "box program"], 0)
        self._lied_at = dict.fromkeys(world.drums.values(), 0)
        self._stuck_at = dict.fromkeys(world.drums.values(), 0)

    def time_passed(self):
        world = self._world
        down = {
            "service": not self.service_is_up,
            "box program": not self.box_is_up,
            "box": not self.box_is_up,
        }
        for part in [*world.lost_links, *(part for part, is_down in down.items() if is_down)]:
            self._out_at[part] = world.time
        for drum in world.drums.values():
            if drum.lie is not None:
                self._lied_at[drum] = world.time
            if drum.lie:
                self._stuck_at[drum] = world.time

    def out_at(self, links):
        """When the service or one of these links was last out."""
        self.time_passed()
        return max(self._out_at.get(part, 0) for part in ["service", *links])

    def can_start(self, drum, by_button):
        """A remote box serves its own buttons."""
        if by_button and drum.wiring.box:
            return self.box_is_up
        links = drum.start_links
        return self.service_is_up and not (links and self.out_at(links) > self._world.time - _HANDSHAKE_S)

    def is_cut_off(self, drum):
        return any(self._out_at.get(link, 0) == self._world.time for link in drum.start_links)

    def watched_s(self, drum):
        """For how long a signal or a plug has told the controller the truth without a break."""
        if not drum.wiring.is_sensed:
            return 0
        return self._world.time - max(self.out_at(drum.links), self._lied_at[drum])

    def falsely_on_since(self, drum, time):
        self.time_passed()
        return self._stuck_at[drum] >= time

    def shows_run(self, drum):
        """Whether it is plain that the machine runs."""
        world = self._world
        if not world.is_running(drum):
            return False
        if drum.wiring.has_signal:
            is_read = not drum.wiring.modbus or "board" not in world.lost_links
            return is_read and drum.lie is None and not self.falsely_on_since(drum, drum.run.began_at)
        steady_s = min(self.watched_s(drum), world.time - drum.run.began_at)
        return steady_s >= POWER_RISES_S and world.watts(drum) > 30
