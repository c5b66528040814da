package devices

import (
	"fmt"
	"slices"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/suggest"
)

// Point names a variable that can be polled.
type Point struct {
	Name string
	Slot string // pv, sv, tv, qv or empty
	// Costly says that it takes a request of its own.
	Costly bool
}

// Points lists the variables that the device provides, or may yet prove to.
func (in *Instrument) Points() []Point {
	points := make([]Point, 0, len(in.points))
	for _, p := range in.points {
		if !p.absent {
			points = append(points, Point{Name: p.Name, Slot: p.Slot, Costly: p.query() != nil})
		}
	}
	return points
}

// Resolve turns names and slots into the names of variables that the device
// provides. With none given, it returns them all.
func (in *Instrument) Resolve(names []string) ([]string, error) {
	var all, resolved []string
	for _, p := range in.Points() {
		all = append(all, p.Name)
	}
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(in.points, func(p *point) bool { return p.Name == name || p.Slot == name && name != "" })
		switch {
		case i < 0:
			return nil, fmt.Errorf("%q is not one of its variables%s", name, suggest.Among(name, all))
		case in.points[i].absent:
			return nil, fmt.Errorf("the connected sensor does not provide %q", name)
		case !slices.Contains(resolved, in.points[i].Name):
			resolved = append(resolved, in.points[i].Name)
		}
	}
	return resolved, nil
}

// Poll is one request for values.
type Poll struct {
	Request hart.Request
	Names   []string // the wanted variables that it covers
	Size    int      // bytes of payload in request and reply together
	// Optional says that a working device may ignore the request.
	Optional bool
}

// Poll packs as many of the named variables as fit into one request, the first ones first.
func (in *Instrument) Poll(names []string) Poll {
	var points []*point
	for _, name := range names {
		switch p := in.point(name); {
		case p == nil:
		case p.query() == nil:
			points = append(points, p)
		case points == nil:
			return Poll{Request: p.query().Request(), Names: []string{name}, Size: len(p.query().Data) + p.spec.ValueAt + 4, Optional: true}
		}
	}
	if in.method.hasStatus() {
		return in.pollSlots(points)
	}
	poll := Poll{Request: hart.Request{Command: in.method.command()}, Size: 5}
	for _, p := range points {
		poll.Names = append(poll.Names, p.Name)
	}
	if in.method == byDynamic {
		poll.Size = 4 + 5*hart.DynamicCount
	}
	return poll
}

func (in *Instrument) pollSlots(points []*point) Poll {
	poll := Poll{Request: hart.Request{Command: hart.ReadVariables}}
	codes := make([]byte, 0, in.maxSlots)
	hasUntried := false
	for _, p := range points {
		if !slices.Contains(codes, byte(p.code)) {
			if len(codes) == in.maxSlots || in.cautious && hasUntried && p.isUntried() {
				continue
			}
			codes, hasUntried = append(codes, byte(p.code)), hasUntried || p.isUntried()
		}
		poll.Names = append(poll.Names, p.Name)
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
