package engine

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTheFateOfAValueAfterACrash(t *testing.T) {
	p := newFake().description.Profile.Parameter("pv_upper_range")
	for name, c := range map[string]struct {
		requested  float64
		unitBefore string
		held       float64
		unit       string
		want       fate
	}{
		"the requested value":             {20, "", 20, "bar", written},
		"nearly that":                     {20, "", 20.1, "bar", written},
		"the old value":                   {20, "", 10, "bar", untouched},
		"someone else's":                  {20, "", 15, "bar", unclear},
		"nothing to change":               {10, "", 10, "bar", needless},
		"held, and lost since":            {10, "", 15, "bar", undone},
		"the same number in the old unit": {10, "psi", 10, "psi", untouched},
		"the same number in the new unit": {10, "psi", 10, "bar", written},
		"the old value, converted":        {10, "psi", 0.69, "bar", untouched},
	} {
		line := &pb.Change{Before: structpb.NewNumberValue(10), Requested: structpb.NewNumberValue(c.requested), Unit: "bar", UnitBefore: c.unitBefore}
		Equal(t, name, fateOf(p, line, profile.Number(c.held), c.unit), c.want)
	}
}

func TestARequestExplainsOnlyWhatItCanHaveChanged(t *testing.T) {
	named := newFake().description.Profile.Parameter
	converted := &pb.Change{UnitBefore: "psi"}
	for _, c := range []struct {
		written, differs string
		change           *pb.Change
		isLate, want     bool
	}{
		{"tag", "tag", nil, true, true},
		{"tag", "descriptor", nil, false, false},
		{"tag", "message", nil, false, false},
		{"pv_unit", "pv_upper_range", converted, true, true},
		{"pv_unit", "pv_damping", nil, false, false},
		{"pv_damping", "write_protect", nil, false, true},
		{"pv_damping", "write_protect", nil, true, false},
	} {
		why := cause{written: []*profile.Parameter{named(c.written)}, isLate: c.isLate}
		Equal(t, fmt.Sprint(c.written, " explains ", c.differs, ", late ", c.isLate), why.explains(named(c.differs), c.change), c.want)
	}
}
