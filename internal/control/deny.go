package control

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
)

// Denied attempts are recorded at a limited rate, so that nobody can fill the
// disk with them. All callers without a valid token share one allowance.
const (
	denialBurst         = 20
	strangerDenialEvery = 10 * time.Minute
	actorDenialEvery    = time.Minute
	// A denied request has not been validated, so only so much of it is kept.
	deniedText, deniedChanges = 200, 10
)

type denials struct {
	mu      sync.Mutex
	byActor map[string]*allowance
}

type allowance struct {
	*rate.Limiter
	passedOver int
}

// allow also returns how many attempts were passed over since the last that it allowed.
func (d *denials) allow(actor string) (passedOver int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	a := d.byActor[actor]
	if a == nil {
		every := actorDenialEvery
		if actor == "" {
			every = strangerDenialEvery
		}
		if a = (&allowance{Limiter: rate.NewLimiter(rate.Every(every), denialBurst)}); d.byActor == nil {
			d.byActor = map[string]*allowance{}
		}
		d.byActor[actor] = a
	}
	if !a.Allow() {
		a.passedOver++
		return 0, false
	}
	passedOver, a.passedOver = a.passedOver, 0
	return passedOver, true
}

func shorten(text string) string {
	return strings.ToValidUTF8(fmt.Sprintf("%.*s", deniedText, text), "?")
}

// Deny records that a caller was refused a request for a change. It ignores other requests.
func (c *Controller) Deny(ctx context.Context, caller access.Caller, message any, cause error) {
	r, isChange := message.(request)
	if !isChange {
		return
	}
	passedOver, ok := c.denials.allow(caller.Name)
	if !ok {
		return
	}
	record := c.newRecord(ctx, pb.AuditKind_AUDIT_KIND_RESTORE, caller, nil)
	record.Outcome, record.StatusCode, record.Detail = pb.Outcome_OUTCOME_DENIED, uint32(codes.PermissionDenied), shorten(cause.Error())
	record.Reason, record.RequestId = shorten(r.GetReason()), shorten(r.GetRequestId())
	if errors.Is(cause, access.ErrUnauthenticated) {
		record.StatusCode = uint32(codes.Unauthenticated)
	}
	if passedOver > 0 {
		record.Detail += fmt.Sprintf(". %d earlier attempts were not recorded, as there were too many", passedOver)
	}
	if d, err := c.Plant.Device(r.GetId(), caller.Sees); err == nil {
		identify(record, d)
	}
	switch r := r.(type) {
	case *pb.UpdateParametersRequest:
		record.Kind = pb.AuditKind_AUDIT_KIND_WRITE
		names := slices.Sorted(maps.Keys(r.GetValues()))
		for _, name := range names[:min(len(names), deniedChanges)] {
			change := &pb.Change{Name: shorten(name)}
			if v := r.GetValues()[name]; v.GetStructValue() == nil && v.GetListValue() == nil && len(v.GetStringValue()) <= deniedText && isFinite(v.GetNumberValue()) && v.GetKind() != nil {
				change.Requested = v
			}
			record.Changes = append(record.Changes, change)
		}
	case *pb.RunActionRequest:
		record.Kind, record.Action = pb.AuditKind_AUDIT_KIND_ACTION, shorten(r.GetName())
	case *pb.SendCommandRequest:
		record.Kind, record.Action = pb.AuditKind_AUDIT_KIND_COMMAND, fmt.Sprint("command ", r.GetCommand())
	}
	record.EndTime = record.GetTime()
	c.Ended(record)
	if err := c.Journal.AppendAudit(context.WithoutCancel(ctx), record); err != nil {
		c.Log.Error("a denied attempt cannot be recorded", "error", err)
	}
}

// isFinite keeps out of the trail what JSON could never show.
func isFinite(n float64) bool { return !math.IsNaN(n) && !math.IsInf(n, 0) }
