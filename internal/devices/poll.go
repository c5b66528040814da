package devices

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Point names a variable that can be polled.
type Point struct {
	Name string
	Slot string // pv, sv, tv, qv or empty
}

// Points lists the variables that the device provides, or may yet prove to.
func (in *Instrument) Points() []Point {
	points := make([]Point, 0, len(in.points))
	for _, p := range in.points {
		if !p.absent {
			points = append(points, Point{Name: p.Name, Slot: p.Slot})
		}
	}
	return points
}

// Resolve turns names and slots into the names of variables that the device
// provides. With none given, it returns them all.
func (in *Instrument) Resolve(names []string) ([]string, error) {
	var all, resolved []string
	points := in.Points()
	for _, p := range points {
		all = append(all, p.Name)
	}
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(points, func(p Point) bool { return p.Name == name || p.Slot == name && name != "" })
		if i < 0 {
			return nil, fmt.Errorf("%q is not among %s", name, strings.Join(all, ", "))
		}
		if !slices.Contains(resolved, all[i]) {
			resolved = append(resolved, all[i])
		}
	}
	return resolved, nil
}

// Poll is one request for values.
type Poll struct {
	Request hart.Request
	Names   []string // the wanted variables that it covers
	Size    int      // bytes of payload in request and reply together
}

// Poll packs as many of the named variables as fit into one request, the first ones first.
func (in *Instrument) Poll(names []string) Poll {
	switch in.method {
	case byDynamic:
		return Poll{hart.Request{Command: hart.ReadDynamicVariables}, names, 4 + 5*len(in.Points())}
	case byPV:
		return Poll{hart.Request{Command: hart.ReadPV}, names, 5}
	default:
	}
	poll := Poll{Request: hart.Request{Command: hart.ReadVariables}}
	codes := make([]byte, 0, in.maxSlots)
	for _, name := range names {
		p := in.point(name)
		if p == nil {
			continue
		}
		if !slices.Contains(codes, byte(p.code)) {
			if len(codes) == in.maxSlots {
				continue
			}
			codes = append(codes, byte(p.code))
		}
		poll.Names = append(poll.Names, name)
	}
	for len(codes) > 0 && len(codes) < in.minSlots {
		codes = append(codes, codes[0])
	}
	poll.Request.Data = codes
	poll.Size = 1 + (1+hart.SlotSize)*len(codes)
	if in.identity.Revision >= 7 {
		poll.Size += 4
	}
	return poll
}

// missesToSpoil is how many replies in a row may lack a variable that had a
// value. A single short reply can be noise that happened to pass the checksum.
const missesToSpoil = 3

func (in *Instrument) absorbPoll(request hart.Request, reply hart.Reply, now time.Time) []Variable {
	if request.Command != in.Poll(nil).Request.Command || !in.Ready() {
		return nil // the reply itself has shown that the device has changed
	}
	asked := in.asked(request)
	values, err := hart.DecodeValues(request.Command, reply.Data)
	if err != nil || len(values.Measurements) == 0 || reply.Code == hart.DynamicReturned && !in.codesAreSlots(asked) {
		return in.pollRefused(request, reply.Code, asked, now)
	}
	in.proven = true
	if values.HasExtended {
		in.noteExtended(values.Extended)
	}
	if request.Command == hart.ReadVariables && reply.Code == hart.Truncated {
		in.maxSlots = min(in.maxSlots, len(values.Measurements))
		in.minSlots = min(in.minSlots, in.maxSlots)
	}
	var read []Variable
	for _, p := range asked {
		if m, found := in.find(p, request, values.Measurements); found {
			if v, ok := in.record(p, m, reply.Code, now); ok {
				read = append(read, v)
			}
		} else if reply.Code != hart.Truncated {
			read = append(read, in.miss(p, request, len(values.Measurements), now)...)
		}
	}
	return read
}

func (in *Instrument) asked(request hart.Request) []*point {
	return slices.DeleteFunc(slices.Clone(in.points), func(p *point) bool {
		if request.Command == hart.ReadVariables {
			return !slices.Contains(request.Data, byte(p.code))
		}
		return p.slot == noSlot
	})
}

// codesAreSlots reports whether warning 14 is harmless: the device has answered
// codes 0 to 3 with PV to QV, and that is what they were meant to be.
func (in *Instrument) codesAreSlots(asked []*point) bool {
	return !slices.ContainsFunc(asked, func(p *point) bool { return p.code < hart.CodePV && int(p.code) != p.slot })
}

func (in *Instrument) find(p *point, request hart.Request, found []hart.Measurement) (hart.Measurement, bool) {
	at := p.slot
	if request.Command == hart.ReadVariables {
		at = slices.Index(request.Data, byte(p.code))
	}
	if at >= len(found) {
		return hart.Measurement{}, false
	}
	// For a standard code some devices echo the device variable behind it. Any other mismatch is not trusted.
	m := found[at]
	_, standard := p.code.Dynamic()
	return m, !m.HasStatus || m.Code == p.code || m.IsUnused() || standard && m.Code < hart.CodePercent
}

// miss handles a variable that a good reply has left out.
func (in *Instrument) miss(p *point, request hart.Request, returned int, now time.Time) []Variable {
	if request.Command != hart.ReadVariables && !p.wasRead() {
		p.absent = true
		return nil
	}
	if p.missed++; p.missed < missesToSpoil {
		return nil
	}
	if request.Command == hart.ReadVariables && slices.Index(request.Data, byte(p.code)) >= returned {
		in.maxSlots, p.missed = min(in.maxSlots, returned), 0 // the device cuts its reply short without saying so
		return nil
	}
	if p.absent = true; !p.wasRead() {
		return nil
	}
	return []Variable{p.spoil(now)}
}

// pollRefused looks for another way to ask. Where none is left, the values are bad.
func (in *Instrument) pollRefused(request hart.Request, code hart.ResponseCode, asked []*point, now time.Time) []Variable {
	const classicSlots = 4
	switch {
	case request.Command == hart.ReadVariables && code == hart.TooFewBytes && len(request.Data) != classicSlots:
		in.minSlots, in.maxSlots = classicSlots, classicSlots
	case code == hart.InvalidSelection && in.proven && !slices.ContainsFunc(asked, (*point).wasRead):
		for _, p := range asked {
			p.absent = true
		}
	case request.Command == hart.ReadVariables && (!in.proven || code == hart.NotImplemented):
		if in.method == byStandardCode && code == hart.InvalidSelection {
			in.use(byDeviceCode)
		} else {
			in.use(byDynamic)
		}
	case request.Command == hart.ReadDynamicVariables && code == hart.NotImplemented:
		in.use(byPV)
	default:
		in.proven = false // a second refusal in a row moves on to the next method
		var spoiled []Variable
		for _, p := range asked {
			if p.wasRead() {
				spoiled = append(spoiled, p.spoil(now))
			}
		}
		return spoiled
	}
	return nil
}

// burstStatusAge is how long a polled status vouches for bursts that carry none.
const burstStatusAge = time.Minute

// AbsorbBurst takes in a burst message. Of its variables it returns those that
// it fully accounts for. The rest still need polling.
func (in *Instrument) AbsorbBurst(burst hart.Reply, now time.Time) []Variable {
	if !burst.Command.HasValues() || !burst.Code.HasData() {
		if burst.Command == hart.ReadAdditionalStatus && burst.Code.HasData() {
			return in.Absorb(hart.Request{Command: burst.Command}, burst, now)
		}
		in.noteStatus(burst.Status, now)
		return nil
	}
	in.noteStatus(burst.Status, now)
	values, err := hart.DecodeValues(burst.Command, burst.Data)
	if err != nil || !in.Ready() || burst.Code == hart.DynamicReturned {
		return nil
	}
	if values.HasExtended {
		in.noteExtended(values.Extended)
	}
	var read []Variable
	for _, p := range in.points {
		i := slices.IndexFunc(values.Measurements, func(m hart.Measurement) bool { return in.isPoint(m.Code, p) })
		if i < 0 {
			continue
		}
		m := values.Measurements[i]
		if !m.HasStatus && in.method.hasStatus() && (now.Sub(p.statusAt) > burstStatusAge || m.Unit != p.Unit.Code) {
			continue
		}
		if v, ok := in.record(p, m, burst.Code, now); ok {
			read = append(read, v)
		}
	}
	if in.assignments == nil && slices.ContainsFunc(values.Measurements, func(m hart.Measurement) bool { return m.Code < hart.CodePercent }) {
		in.chores.want(hart.ReadAssignments)
	}
	return read
}

// isPoint reports whether a code in a burst message stands for the point.
func (in *Instrument) isPoint(code hart.VariableCode, p *point) bool {
	if slot, ok := code.Dynamic(); ok {
		return slot == p.slot
	}
	return code == p.code || in.assignments != nil && p.slot != noSlot && code < hart.NotUsed && in.assignments[p.slot] == code
}
