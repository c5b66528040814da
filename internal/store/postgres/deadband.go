package postgres

import (
	"context"
	"math"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
)

// Deadband keeps samples that hardly differ from the last stored one out of the database. The first deadband that matches a sample applies.
type Deadband struct {
	Variable string // name or slot
	Device   string // ID, tag or long tag; empty for all
	Loop     string // empty for all
	// Band is how far a value may be from the last stored one, in the variable's unit, without being stored.
	Band float64
	// Heartbeat is the longest that a variable goes without a stored sample.
	Heartbeat time.Duration
}

func (d Deadband) matches(device match.Names, v *pb.Variable) bool {
	isOfDevice := (d.Loop == "" || d.Loop == device.Loop) && (d.Device == "" || device.Has(d.Device))
	return isOfDevice && (d.Variable == v.GetName() || d.Variable == v.GetSlot())
}

// loadDescriptions gives the deadbands the long tags, which no reading has.
func (w *writer) loadDescriptions(ctx context.Context) {
	w.described = map[string]*pb.Device{}
	if len(w.options.Deadbands) == 0 {
		return
	}
	devices, _ := w.journal.Devices(ctx) // without them, a deadband by long tag stores more samples, and history goes on
	for _, d := range devices {
		w.described[d.GetId()] = d
	}
}

type variableKey struct{ device, name string }

type storedSample struct {
	*pb.Variable
	at time.Time
}

// passesDeadbands reports whether a sample is to be stored, and if so remembers it.
func (w *writer) passesDeadbands(r *pb.Reading, v *pb.Variable, at time.Time) bool {
	for _, d := range w.options.Deadbands {
		if !d.matches(match.NamesIn(r, w.described[r.GetDeviceId()]), v) {
			continue
		}
		key := variableKey{r.GetDeviceId(), v.GetName()}
		last, has := w.lastStored[key]
		if has && v.GetQuality() == last.GetQuality() && v.GetLimit() == last.GetLimit() && v.GetUnit() == last.GetUnit() &&
			(v.Value == nil) == (last.Value == nil) && math.Abs(v.GetValue()-last.GetValue()) <= d.Band && at.Sub(last.at).Abs() < d.Heartbeat {
			return false
		}
		w.lastStored[key] = storedSample{v, at}
		break
	}
	return true
}
