package sparkplug

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// This file decides when a device is born, and when it dies.

// birth is what a host knows under one name.
type birth struct {
	name       string
	instrument *instrument
	columns    []column
	described  []metric
}

func (n *Node) settleReplayed() {
	if len(n.unsettled) > 0 {
		n.settle(slices.Collect(maps.Keys(n.unsettled)))
		clear(n.unsettled)
	}
}

// settle brings what the hosts know of some devices into line with the present. Deaths go first, since a name may pass from one to another.
func (n *Node) settle(instruments []*instrument) {
	slices.SortFunc(instruments, func(a, b *instrument) int { return strings.Compare(a.id(), b.id()) })
	names := make([]string, len(instruments)) // empty for one that has no birth
	for i, in := range instruments {
		if in.isAlive() && n.options.Selection.HasDevice(in.description) {
			names[i] = n.roster.nameOf(in, "")
		}
		for _, b := range slices.Clone(n.births[in.id()]) {
			if b.name != names[i] {
				n.bury(b)
			}
		}
	}
	for i, in := range instruments {
		if names[i] != "" {
			n.bringUpToDate(names[i], in)
		}
	}
}

func (n *Node) bringUpToDate(name string, in *instrument) {
	b := n.born[keyOf(name)]
	if b == nil || b.instrument != in || len(b.columns) != len(in.variables) || !fitAll(b.columns, in.variables) {
		n.announce(name, in, columnsOf(in.variables), time.Now())
		return
	}
	described := descriptionMetrics(in.description, time.Now())
	var changed []metric
	for i, m := range described {
		if m.value != b.described[i].value {
			changed = append(changed, m)
		}
	}
	b.described = described
	if changed != nil {
		n.sendFor(b, "DDATA", changed)
	}
}

func (n *Node) forget(b *birth) {
	id := b.instrument.id()
	delete(n.born, keyOf(b.name))
	n.births[id] = slices.DeleteFunc(n.births[id], func(other *birth) bool { return other == b })
}

func (n *Node) bury(b *birth) {
	n.forget(b)
	n.sendFor(b, "DDEATH", nil)
}

// announce sends a birth. It has the present value for each column that the present device fills under this name. Any other is null since a given time.
func (n *Node) announce(name string, in *instrument, columns []column, nullSince time.Time) *birth {
	old := n.born[keyOf(name)]
	switch {
	case old == nil:
	case old.instrument == in && old.name == name:
		n.forget(old)
	default:
		n.bury(old)
	}
	b := &birth{name: name, instrument: in, columns: columns, described: descriptionMetrics(in.description, time.Now())}
	n.born[keyOf(name)] = b
	n.births[in.id()] = append(n.births[in.id()], b)
	isPresent := in.isAlive() && n.roster.nameOf(in, "") == name
	var metrics []metric
	for _, c := range columns {
		v, at := c.blank(), nullSince
		i := in.find(c.name)
		if isPresent && i >= 0 && c == columnOf(in.variables[i]) && in.variables[i].GetTime() != nil {
			v = in.variables[i]
			at = v.GetTime().AsTime()
		}
		metrics = append(metrics, birthMetrics(v, at)...)
	}
	metrics = append(metrics, b.described...)
	// The specification wants a birth's metrics in the order of their times, and variables are read at different ones.
	slices.SortStableFunc(metrics, func(a, b metric) int { return a.time.Compare(b.time) })
	n.sendFor(b, "DBIRTH", metrics)
	return b
}
