package control

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// A secret value hides itself once a profile has decoded it. This file is about the parts of a record that are made from the request alone.

// hideSecretsInDigest keeps a prepared change's digest from giving a secret away, since a short one could be found by trying them all.
func (ch *change) hideSecretsInDigest() {
	isHidden := func(v *structpb.Value) bool { return v.GetStringValue() == profile.Hidden }
	raw, isRaw := ch.request.(*pb.SendCommandRequest)
	hasSecret := isRaw && ch.device.target.Profile.CarriesSecret(hart.Command(raw.GetCommand())) ||
		slices.ContainsFunc(slices.Collect(maps.Values(ch.record.GetArguments())), isHidden) ||
		slices.ContainsFunc(ch.record.GetChanges(), func(line *pb.Change) bool { return isHidden(line.GetRequested()) })
	if hasSecret {
		ch.record.RequestDigest = digest(withoutValues(ch.request))
	}
}

// withoutValues returns a copy of a request that has only the names of its values.
func withoutValues(r request) request {
	bare := proto.CloneOf(r)
	var values map[string]*structpb.Value
	switch bare := bare.(type) {
	case *pb.UpdateParametersRequest:
		values = bare.GetValues()
	case *pb.RunActionRequest:
		values = bare.GetArguments()
	case *pb.SendCommandRequest:
		bare.Data = nil
		bare.Hex = profile.Hidden
	}
	for name := range values {
		values[name] = structpb.NewStringValue(profile.Hidden)
	}
	return bare
}

// hideDeniedSecrets goes by the profile of the record's device. Where that is not known, any value may be a secret.
func (c *Controller) hideDeniedSecrets(record *pb.AuditRecord) {
	t, unknown := c.plant.Target(record.GetDeviceId())
	for _, line := range record.GetChanges() {
		if unknown != nil {
			line.Requested = nil
			continue
		}
		p, err := edit.FindParameter(t.Description, line.GetName())
		hasSecrets := slices.ContainsFunc(t.Profile.Parameters, func(p *profile.Parameter) bool { return p.Secret })
		if hasSecrets && (err != nil || p.Secret) {
			line.Requested = structpb.NewStringValue(profile.Hidden)
		}
	}
}
