package sparkplug

import (
	"maps"
	"slices"
	"strings"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
)

// This file decides when a device is born, and when it dies.

// birth is what a host knows under one name.
type birth struct {
	name       string
	instrument *instrument
	columns    []column
	described  []metric
	// readAt says by variable when the value was read that the birth has.
	readAt map[string]time.Time
}

// isNewerThan reports whether the birth has a later value than a reading's. That does not count after the clock has been set back.
func (b *birth) isNewerThan(r *pb.Reading) bool {
	return slices.ContainsFunc(r.GetVariables(), func(v *pb.Variable) bool {
		readAt := b.readAt[v.GetName()]
		return readAt.After(r.GetTime().AsTime()) && !readAt.After(time.Now())
	})
}

func (n *Node) syncReplayedBirths() {
	if len(n.unsettled) > 0 {
		n.syncBirths(slices.Collect(maps.Keys(n.unsettled)))
		clear(n.unsettled)
	}
}

// syncBirths brings what the hosts know of some devices into line with the present. Deaths go first, since a name may pass from one to another.
func (n *Node) syncBirths(instruments []*instrument) {
	slices.SortFunc(instruments, func(a, b *instrument) int { return strings.Compare(a.id(), b.id()) })
	names := make([]string, len(instruments)) // empty for one that has no birth
	for i, in := range instruments {
		if in.isAlive() && n.options.Filter.HasDevice(match.NamesOf(in.description)) {
			names[i] = n.registry.nameOf(in, "")
		}
		for _, b := range slices.Clone(n.births[in.id()]) {
			if b.name != names[i] {
				n.sendDeath(b)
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
	b := n.born[n.options.Names.keyOf(name)]
	if b == nil || b.instrument != in || len(b.columns) != len(in.variables) || !fitAll(b.columns, in.variables) {
		n.announce(name, in, columnsOf(in.variables))
		return
	}
	described := descriptionMetrics(in.description)
	var changed []metric
	for i, m := range described {
		if m.value != b.described[i].value {
			changed = append(changed, m)
		}
	}
	b.described = described
	if changed != nil {
		n.sendFor(b, DeviceData, changed)
	}
}

func (n *Node) sendDeath(b *birth) {
	id := b.instrument.id()
	delete(n.born, n.options.Names.keyOf(b.name))
	n.births[id] = slices.DeleteFunc(n.births[id], func(other *birth) bool { return other == b })
	n.sendFor(b, DeviceDeath, nil)
}

// announce sends a birth, after a death if the name has a birth already. It has the
// present value for each column that the present device fills under this name. Any other is null.
func (n *Node) announce(name string, in *instrument, columns []column) *birth {
	key := n.options.Names.keyOf(name)
	if n.born[key] != nil {
		n.sendDeath(n.born[key])
	}
	b := &birth{name: name, instrument: in, columns: columns, described: descriptionMetrics(in.description), readAt: map[string]time.Time{}}
	n.born[key] = b
	n.births[in.id()] = append(n.births[in.id()], b)
	isPresent := in.isAlive() && n.registry.nameOf(in, "") == name
	var metrics []metric
	for _, c := range columns {
		v := in.newest(c.name)
		if isPresent && v != nil && c == columnOf(v) {
			b.readAt[c.name] = v.GetTime().AsTime()
		} else {
			v = c.blank()
		}
		metrics = append(metrics, birthMetrics(n.options.Names, v)...)
	}
	n.sendFor(b, DeviceBirth, append(metrics, b.described...))
	return b
}
