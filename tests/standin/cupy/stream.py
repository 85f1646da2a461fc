import collections

counts = collections.Counter()
_queue = collections.deque()


def enqueue(work):
    _queue.append(work)


def synchronize():
    counts["synchronizations"] += 1
    while _queue:
        _queue.popleft()()
