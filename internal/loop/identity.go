package loop

import (
	"context"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// attemptIdentity sends command 0, whoever wants it. Some devices answer it only
// at their poll address, so each failure changes between that and the long one.
func (l *Loop) attemptIdentity(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	short, hasShort := d.shortAddress()
	if d.identifiesShort && hasShort {
		return l.identifyAt(ctx, d, short, request)
	}
	reply, err := l.identifyAt(ctx, d, hart.LongAddress(d.id), request)
	if err != nil || !d.identifiesShort || !hasShort {
		return reply, err
	}
	// It has refused the long form.
	again, err := l.identifyAt(ctx, d, short, request)
	if isMiss(err) {
		return reply, nil
	}
	return again, err
}

// identifyAt takes only the device's own identity for a reply, since another may be at its poll address by now.
func (l *Loop) identifyAt(ctx context.Context, d *device, address hart.Address, request hart.Request) (hart.Reply, error) {
	reply, err := l.sendTo(ctx, d, address, request)
	if err != nil && !isMiss(err) || reply.Code.IsPending() {
		return reply, err
	}
	identity, unreadable := hart.DecodeIdentity(reply.Data)
	if unreadable == nil && identity.ID == d.id {
		return reply, nil
	}
	d.identifiesShort = address.IsLong()
	if unreadable == nil && d.address != nil {
		l.probeSoon(*d.address)
	}
	if err == nil && (unreadable == nil || !address.IsLong()) {
		return hart.Reply{}, link.ErrNoReply
	}
	return reply, err
}

// shortAddress guesses 0 for a sub-device, since most have a channel to themselves.
func (d *device) shortAddress() (hart.Address, bool) {
	switch {
	case d.address != nil:
		return hart.ShortAddress(*d.address), true
	case d.parent != nil:
		return hart.ShortAddress(0), true
	}
	return hart.Address{}, false
}

// retireFormerSelf ends the record that a device had under another ID. The same
// long address can give two IDs, when the device is switched to another HART revision.
func (l *Loop) retireFormerSelf(d *device) {
	for _, other := range l.devices {
		if other != d && other.presence == Online && hart.LongAddress(other.id) == hart.LongAddress(d.id) {
			other.setError("it has changed its ID to " + d.id.String())
			l.goOffline(other)
			other.presence = Replaced
			l.report(other, nil)
		}
	}
}
