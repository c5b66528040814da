package loop

import (
	"context"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// This file addresses one attempt at a request: by long address, by poll address, or through an I/O system.

// attempt sends a request to a device once.
func (r *requester) attempt(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	if request.Command == hart.ReadIdentity {
		return r.attemptIdentity(ctx, d, request)
	}
	return r.sendTo(ctx, d, hart.LongAddress(d.id), request)
}

// attemptIdentity sends command 0, whoever wants it. Some devices answer it only
// at their poll address, so each failure changes between that and the long one.
func (r *requester) attemptIdentity(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	short, hasShort := d.shortAddress()
	if d.identifiesShort && hasShort {
		return r.identifyAt(ctx, d, short, request)
	}
	reply, err := r.identifyAt(ctx, d, hart.LongAddress(d.id), request)
	refusesLongForm := err == nil && d.identifiesShort
	if !refusesLongForm || !hasShort {
		return reply, err
	}
	again, err := r.identifyAt(ctx, d, short, request)
	if isMiss(err) {
		return reply, nil
	}
	return again, err
}

// identifyAt takes only the device's own identity for a reply, since another may be at its poll address by now.
func (r *requester) identifyAt(ctx context.Context, d *device, address hart.Address, request hart.Request) (hart.Reply, error) {
	reply, err := r.sendTo(ctx, d, address, request)
	if isFault(err) || reply.Code.IsPending() {
		return reply, err
	}
	identity, unreadable := hart.DecodeIdentity(reply.Data)
	if unreadable == nil && identity.ID == d.id {
		return reply, nil
	}
	d.identifiesShort = address.IsLong()
	isAnother := unreadable == nil
	if isAnother && d.location.Address() != nil {
		r.probeSoon(*d.location.Address())
	}
	if err == nil && (isAnother || !address.IsLong()) {
		return hart.Reply{}, link.ErrNoReply
	}
	return reply, err
}

// shortAddress guesses 0 for a sub-device, since most have a channel to themselves.
func (d *device) shortAddress() (hart.Address, bool) {
	switch {
	case d.location.Address() != nil:
		return hart.ShortAddress(*d.location.Address()), true
	case d.parent != nil:
		return hart.ShortAddress(0), true
	}
	return hart.Address{}, false
}

// sendTo goes through the device's I/O system, if it has one.
func (r *requester) sendTo(ctx context.Context, d *device, address hart.Address, request hart.Request) (hart.Reply, error) {
	f, err := request.Frame(address, r.config.Link.Master)
	if err != nil {
		return hart.Reply{}, err
	}
	if d.parent != nil {
		return r.tunnel(ctx, d, f)
	}
	return r.line.transact(ctx, f, r.config.preambles(d))
}

// tunnel sends a frame to a sub-device inside command 77.
func (r *requester) tunnel(ctx context.Context, d *device, f hart.Frame) (hart.Reply, error) {
	outer, err := r.attempt(ctx, d.parent, d.route.Tunnel(f, r.config.preambles(d)))
	if isMiss(err) {
		d.parent.liveness.Doubt()
	}
	if err != nil {
		return hart.Reply{}, err
	}
	if d.parent.instrument != nil {
		d.parent.instrument.NoteStatus(outer.Status)
	}
	if outer.Code.IsPending() {
		pending := hart.Reply{Command: f.Request().Command, Code: outer.Code}
		if d.instrument != nil {
			pending.Status = d.instrument.Status() // the outer status is the I/O system's
		}
		return pending, nil
	}
	if !outer.Code.HasData() {
		return hart.Reply{}, link.ErrNoReply
	}
	_, inner, err := hart.DecodeTunnelReply(outer.Data)
	inner.Master = f.Master // the I/O system is the master on its own wires
	if err != nil || !inner.Answers(f) {
		return hart.Reply{}, link.ErrGarbled
	}
	reply := inner.Reply()
	if reply.Code.Class() == hart.ClassCommError {
		return hart.Reply{}, errRequestDamaged
	}
	return reply, nil
}
