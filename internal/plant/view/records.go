package view

import (
	"context"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/store"
)

// ScopeOf keeps a caller without a token to this gateway's records, since the others on its database may ask for one.
func ScopeOf(caller access.Caller) store.Scope {
	if caller.Name == "" && caller.Role == pb.Role_ROLE_READER {
		return store.OwnGateway
	}
	return store.AllGateways
}

// history goes by the view's caller, whichever a question's context has.
func (v View) history() store.Combined {
	history := v.sources.History
	history.CallerScope = func(context.Context) store.Scope { return ScopeOf(v.caller) }
	return history
}

// idOf gives the ID for a query's device, which may be a tag, or empty for all.
func (v View) idOf(name string) (string, error) {
	if name == "" {
		return "", v.needReader()
	}
	d, err := v.RecordedDevice(name)
	return d.GetId(), err
}

// Events returns events, and whether PostgreSQL's may be missing. The query's DeviceID may be a tag.
func (v View) Events(ctx context.Context, q store.EventQuery) (events []store.Event, partial bool, err error) {
	for _, name := range q.Loops {
		err = v.needLoop(name)
		if err != nil {
			return nil, false, err
		}
	}
	q.DeviceID, err = v.idOf(q.DeviceID)
	if err != nil {
		return nil, false, err
	}
	if !v.caller.SeesAll() {
		q.Gateway = v.sources.Gateway // another gateway's loops may have the same names
		if len(q.Loops) == 0 {
			q.Loops = append([]string{""}, v.caller.Loops...) // the gateway's own events have no loop
		}
	}
	return v.history().Events(ctx, q)
}

// AuditRecords returns records of the caller's loops, which take the place of the query's. Its DeviceID may be a tag.
func (v View) AuditRecords(ctx context.Context, q store.AuditQuery) (records []store.AuditRecord, err error) {
	q.Loops = v.caller.Loops
	q.DeviceID, err = v.idOf(q.DeviceID)
	if err != nil {
		return nil, err
	}
	return v.sources.Journal.AuditRecords(ctx, q)
}

// AuditRecord finds a record by its ID.
func (v View) AuditRecord(ctx context.Context, id string) (*pb.AuditRecord, error) {
	record, err := v.sources.Journal.AuditRecord(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case record == nil:
		return nil, errorf(ErrNotFound, "there is no audit record %q", id)
	}
	err = v.needLoop(record.GetLoop())
	if err != nil {
		return nil, err
	}
	return record, nil
}
