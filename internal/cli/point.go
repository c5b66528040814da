package cli

import (
	"net/url"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/hartgate/hartgate/internal/cli/client"
	"github.com/hartgate/hartgate/internal/hart"
)

// pointFlags decide whether a question about the past is about one device or its measuring point. A tag means the point, and an ID one device.
type pointFlags struct {
	WithPredecessors bool `help:"Include the devices that it has replaced, also for an ID. A tag always includes them."`
}

// predecessorsFor gives the value of withPredecessors in a query about some devices.
func (f pointFlags) predecessorsFor(names ...string) string {
	return flag(f.WithPredecessors || slices.ContainsFunc(names, isTag))
}

func isTag(name string) bool {
	_, notAnID := hart.ParseDeviceID(name)
	return name != "" && notAnID != nil
}

// askForSamples runs ask, which sends the query. If the token may not see a predecessor that only a tag has brought in, it asks again without predecessors.
func (f pointFlags) askForSamples(s *session, query url.Values, ask func() error) error {
	err := ask()
	isImplied := query.Has("withPredecessors") && !f.WithPredecessors
	if !isImplied || client.CodeOf(err) != codes.PermissionDenied {
		return err
	}
	query.Del("withPredecessors")
	err = ask()
	s.warnIf(err == nil, "replaced devices are left out, since one is on a loop that this token may not see")
	return err
}
