package plant

import (
	"encoding/hex"
	"encoding/json"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/hart/explain"
)

// Frames returns the latest frames of a loop, decoded. A loop that does not exist has none.
func (p *Plant) Frames(name string) ([]*pb.Frame, error) {
	p.mu.RLock()
	e := p.loops[name]
	p.mu.RUnlock()
	if e == nil {
		return nil, nil
	}
	latest := e.master.Frames()
	p.mu.RLock()
	profiles := e.profiles
	findUnit := p.unitFinder(name)
	p.mu.RUnlock()
	var frames []*pb.Frame
	for _, heard := range latest {
		f := &pb.Frame{Time: timestamp(heard.Time), Source: heard.Source.String(), Hex: hex.EncodeToString(heard.Frame.Encode(0)), Decoded: new(structpb.Struct)}
		described := explain.DescribeWith(heard.Frame, findUnit)
		if carriesSecret(described, profiles) {
			f.Hex = ""
			described.Data, described.Problem, described.Payload = profile.Hidden, "", explain.Payload{}
		}
		text, err := json.Marshal(described)
		if err == nil {
			err = f.GetDecoded().UnmarshalJSON(text)
		}
		if err != nil {
			return nil, err
		}
		frames = append(frames, f)
	}
	return frames, nil
}

// unitFinder knows the units of a loop's devices as they are now. It needs the lock, and its result does not.
func (p *Plant) unitFinder(loopName string) explain.UnitFinder {
	known := map[hart.Address]*devices.Description{}
	for _, e := range p.members[loopName] {
		if e.description != nil {
			known[hart.LongAddress(e.description.Identity.ID)] = e.description
		}
	}
	return func(address hart.Address, m hart.Measurement) hart.Unit {
		d := known[address]
		if d == nil {
			return hart.LookupUnit(m.Unit, m.Class)
		}
		return d.UnitOf(m)
	}
}

// carriesSecret goes by the command alone, also where an I/O system passes it on, and whichever master has sent it.
func carriesSecret(f explain.Frame, profiles []*profile.Profile) bool {
	marks := func(p *profile.Profile) bool { return p.CarriesSecret(hart.Command(f.Command)) }
	return slices.ContainsFunc(profiles, marks) || f.Inner != nil && carriesSecret(*f.Inner, profiles)
}
