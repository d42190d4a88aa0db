"""What happens to the volume alone. No event may alter the present or any remembered moment."""

EVENTS = []


def event(function):
    EVENTS.append(function)
    return function


@event
def remount(model):
    model.close_handles()
    model.volume.remount()


@event
def crash(model):
    model.volume.kill()
    model.close_handles()
    model.volume.mount()


@event
def rebuild_index(model):
    model.close_handles()
    model.volume.unmount()
    model.volume.drop_index()
    model.volume.mount()


@event
def crash_and_rebuild_index(model):
    model.volume.kill()
    model.close_handles()
    model.volume.drop_index()
    model.volume.mount()
