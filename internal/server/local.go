package server

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// localConn lets grpc-gateway call the services through their interceptor,
// without the cost of a connection to the process itself.
type localConn struct {
	intercept grpc.UnaryServerInterceptor
	methods   map[string]localMethod
}

type localMethod struct {
	service any
	handler grpc.MethodHandler
}

func newLocalConn(intercept grpc.UnaryServerInterceptor) *localConn {
	return &localConn{intercept: intercept, methods: map[string]localMethod{}}
}

func (c *localConn) RegisterService(desc *grpc.ServiceDesc, service any) {
	for _, m := range desc.Methods {
		c.methods["/"+desc.ServiceName+"/"+m.MethodName] = localMethod{service, m.Handler}
	}
}

func (c *localConn) Invoke(ctx context.Context, method string, request, response any, _ ...grpc.CallOption) error {
	m := c.methods[method]
	md, _ := metadata.FromOutgoingContext(ctx)
	result, err := m.handler(m.service, metadata.NewIncomingContext(ctx, md), func(into any) error { return share(into, request) }, c.intercept)
	if err != nil {
		return err
	}
	return share(response, result)
}

func (c *localConn) NewStream(context.Context, *grpc.StreamDesc, string, ...grpc.CallOption) (grpc.ClientStream, error) {
	return nil, status.Error(codes.Unimplemented, "no streaming method has a REST route")
}

// share gives one message the fields of another without copying them, which is
// safe because neither side changes a message that it has handed over.
func share(to, from any) error {
	target, ok := to.(proto.Message)
	source, alsoOK := from.(proto.Message)
	if !ok || !alsoOK {
		return status.Errorf(codes.Internal, "%T or %T is no protobuf message", to, from)
	}
	source.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		target.ProtoReflect().Set(field, value)
		return true
	})
	return nil
}
