// Package agenda keeps one timer for each of many things, so that finding those
// that are due costs no pass over the rest. It has no clock of its own.
package agenda

// Timer is a thing's place on one Agenda. The zero value is not set. It must not be copied while it is set.
type Timer struct{ place int } // in the heap, from 1

// Agenda holds timers in the order of their times. The zero value is empty. It is not safe for concurrent use.
type Agenda[T any] struct{ heap []entry[T] }

type entry[T any] struct {
	due   int64
	timer *Timer
	thing *T
}

// Set sets or moves a thing's timer.
func (a *Agenda[T]) Set(timer *Timer, thing *T, due int64) {
	if timer.place == 0 {
		a.heap = append(a.heap, entry[T]{})
		timer.place = len(a.heap)
	}
	a.settle(timer.place-1, entry[T]{due, timer, thing})
}

// Cancel takes a timer off, if it is set.
func (a *Agenda[T]) Cancel(timer *Timer) {
	if timer.place == 0 {
		return
	}
	i, n := timer.place-1, len(a.heap)-1
	last := a.heap[n]
	timer.place, a.heap[n], a.heap = 0, entry[T]{}, a.heap[:n]
	if i < n {
		a.settle(i, last)
	}
}

// Next takes off the earliest timer and returns its thing, or nil if none is due by now.
func (a *Agenda[T]) Next(now int64) *T {
	if len(a.heap) == 0 || a.heap[0].due > now {
		return nil
	}
	first := a.heap[0]
	a.Cancel(first.timer)
	return first.thing
}

// settle puts e where it belongs, given a hole at i. container/heap would allocate for each entry.
func (a *Agenda[T]) settle(i int, e entry[T]) {
	for parent := (i - 1) / 2; i > 0 && a.heap[parent].due > e.due; i, parent = parent, (parent-1)/2 {
		a.put(i, a.heap[parent])
	}
	for child := 2*i + 1; child < len(a.heap); i, child = child, 2*child+1 {
		if child+1 < len(a.heap) && a.heap[child+1].due < a.heap[child].due {
			child++
		}
		if a.heap[child].due >= e.due {
			break
		}
		a.put(i, a.heap[child])
	}
	a.put(i, e)
}

func (a *Agenda[T]) put(i int, e entry[T]) { a.heap[i], e.timer.place = e, i+1 }
