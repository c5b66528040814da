package server

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/hartgate/hartgate/internal/input"
)

// This file is what a gRPC request passes before it is decoded. grpc-go decodes a unary
// request before any interceptor sees it, so each is registered as a stream, which is the same on the wire.

// guardedServer registers services behind the checks.
type guardedServer struct {
	*grpc.Server
	api *Server
}

func (g guardedServer) RegisterService(desc *grpc.ServiceDesc, service any) {
	guarded := *desc
	guarded.Methods = nil
	guarded.Streams = slices.Clone(desc.Streams)
	for i, m := range desc.Streams {
		info := &grpc.StreamServerInfo{FullMethod: "/" + desc.ServiceName + "/" + m.StreamName, IsClientStream: m.ClientStreams, IsServerStream: m.ServerStreams}
		guarded.Streams[i].Handler = func(service any, stream grpc.ServerStream) error {
			return g.api.interceptStream(service, measuredStream{stream, g.api.room, info}, info, m.Handler)
		}
	}
	for _, m := range desc.Methods {
		guarded.Streams = append(guarded.Streams, grpc.StreamDesc{
			StreamName: m.MethodName,
			Handler: func(service any, stream grpc.ServerStream) error {
				return g.api.serveUnary(service, stream, protoreflect.FullName(desc.ServiceName), m)
			},
		})
	}
	g.Server.RegisterService(&guarded, service)
}

func (s *Server) serveUnary(service any, stream grpc.ServerStream, serviceName protoreflect.FullName, m grpc.MethodDesc) error {
	method := "/" + string(serviceName) + "/" + m.MethodName
	err := s.checkCaller(stream.Context(), method, func() proto.Message {
		return s.glimpseRPC(stream, serviceName.Append(protoreflect.Name(m.MethodName)))
	})
	if err != nil {
		return err
	}
	t, err := s.room.enter(method)
	defer t.release()
	if err != nil {
		return err
	}
	ctx := context.WithValue(stream.Context(), ticketKey{}, t)
	response, err := m.Handler(service, ctx, func(into any) error { return t.receive(stream, into, bodyTimeout) }, s.interceptCall)
	if err != nil {
		return err
	}
	return stream.SendMsg(response)
}

// findRPC returns an RPC and the type of its request, or nil for a name that is no RPC's.
func findRPC(name protoreflect.FullName) (protoreflect.MethodDescriptor, protoreflect.MessageType) {
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(name) // an unknown name gives nil
	rpc, isRPC := found.(protoreflect.MethodDescriptor)
	if !isRPC {
		return nil, nil
	}
	request, _ := protoregistry.GlobalTypes.FindMessageByName(rpc.Input().FullName()) // the file that registers an RPC also registers its request
	return rpc, request
}

// glimpseRPC returns as much of a denied request as can be decoded at no risk.
func (s *Server) glimpseRPC(stream grpc.ServerStream, name protoreflect.FullName) proto.Message {
	rpc, kind := findRPC(name)
	request := kind.New().Interface()
	endTurn, err := s.room.open.takeTurn(stream.Context())
	if err != nil {
		return request
	}
	defer endTurn()
	raw, _ := receiveRaw(stream, time.Second) // a request that does not arrive is audited without its fields
	if values, err := measureProto(raw, rpc.Input()); err == nil && isSmallEnoughToGlimpse(len(raw), values) {
		_ = proto.Unmarshal(raw, request)
	}
	return request
}

// receiveRaw returns a message's bytes undecoded: an Empty keeps them all as unknown fields.
// After a timeout, the end of the call ends the goroutine.
func receiveRaw(stream grpc.ServerStream, timeout time.Duration) ([]byte, error) {
	message := new(emptypb.Empty)
	received := make(chan error, 1)
	go func() { received <- stream.RecvMsg(message) }()
	select {
	case err := <-received:
		return message.ProtoReflect().GetUnknown(), err
	case <-time.After(timeout):
		return nil, status.Errorf(codes.DeadlineExceeded, "the request did not arrive within %s", timeout)
	}
}

// receive decodes a call's one request, if its shape is within the limits and there is room.
func (t *ticket) receive(stream grpc.ServerStream, into any, timeout time.Duration) error {
	endTurn, err := t.lane.takeTurn(stream.Context())
	if err != nil {
		return err
	}
	defer endTurn()
	raw, err := receiveRaw(stream, timeout)
	if err != nil {
		return err
	}
	return t.decode(raw, into)
}

func (t *ticket) decode(raw []byte, into any) error {
	request, isMessage := into.(proto.Message)
	if !isMessage {
		return status.Errorf(codes.Internal, "%T is no protobuf message", into)
	}
	// A stream keeps its request for as long as it lasts, so that may be no larger than a URL.
	if t.isStream && len(raw) > maxHeaderBytes {
		return exhausted("a stream's request may have at most %d bytes", maxHeaderBytes)
	}
	values, err := measureProto(raw, request.ProtoReflect().Descriptor())
	if err == nil {
		err = t.takeRequest(len(raw), values)
	}
	if err != nil {
		return err
	}
	err = proto.Unmarshal(raw, request)
	if err != nil {
		return invalid("the request cannot be decoded: %v", err)
	}
	err = input.CheckEnums(request)
	if err != nil {
		return invalid("%v", err)
	}
	return nil
}

// measuredStream checks the requests of a stream. They hold their room only while they are decoded.
type measuredStream struct {
	grpc.ServerStream
	room *room
	info *grpc.StreamServerInfo
}

func (s measuredStream) RecvMsg(into any) error {
	t := &ticket{room: s.room, lane: s.room.laneOf(s.info.FullMethod), isStream: true}
	defer t.release()
	if !s.info.IsClientStream {
		return t.receive(s.ServerStream, into, bodyTimeout)
	}
	// A client that streams may rest between its requests, so it gets no timeout. It needs no turn, since few such calls are admitted.
	message := new(emptypb.Empty)
	err := s.ServerStream.RecvMsg(message)
	if err != nil {
		return err
	}
	return t.decode(message.ProtoReflect().GetUnknown(), into)
}
