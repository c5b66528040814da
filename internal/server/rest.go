package server

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hartgate/hartgate/api"
)

// This file is what a REST request passes before it is decoded: the caller, the query, and the body's size and shape.

// route is a REST route and the RPC behind it.
type route struct {
	path    string
	method  string // the RPC's full name
	request protoreflect.MessageType
	hasBody bool
}

// readRoutes returns the routes by HTTP method and path, as in "GET /v1/loops/{name}".
func readRoutes() (map[string]route, error) {
	var service struct {
		HTTP struct {
			Rules []struct{ Selector, Get, Post, Patch, Body string }
		}
	}
	err := yaml.Unmarshal(api.Routes, &service)
	routes := map[string]route{}
	for _, rule := range service.HTTP.Rules {
		rpc, request := findRPC(protoreflect.FullName(rule.Selector))
		if rpc == nil {
			return nil, fmt.Errorf("the route of %s has no RPC", rule.Selector)
		}
		r := route{path: cmp.Or(rule.Get, rule.Post, rule.Patch), method: fmt.Sprintf("/%s/%s", rpc.Parent().FullName(), rpc.Name()), request: request, hasBody: rule.Body != ""}
		for verb, path := range map[string]string{http.MethodGet: rule.Get, http.MethodPost: rule.Post, http.MethodPatch: rule.Patch} {
			if path != "" {
				routes[verb+" "+path] = r
			}
		}
	}
	return routes, err
}

// guard wraps each handler of grpc-gateway.
func (s *Server) guard(next runtime.HandlerFunc) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, pathFields map[string]string) {
		pattern, _ := runtime.HTTPPattern(r.Context())
		to := s.restRoutes[r.Method+" "+strings.ReplaceAll(pattern.String(), "=*}", "}")]
		err := s.checkREST(w, r, to, pathFields)
		if err != nil {
			discardBody(w, r)
			writeError(w, err)
			return
		}
		t, err := s.room.enter(to.method)
		defer t.release()
		if err == nil && to.hasBody {
			err = takeBody(w, r, t)
		}
		if err != nil {
			t.release()
			discardBody(w, r)
			writeError(w, err)
			return
		}
		next(w, r.WithContext(context.WithValue(r.Context(), ticketKey{}, t)), pathFields)
	}
}

// guardStream is guard for the streams, which take no body and have limits of their own.
func (s *Server) guardStream(pattern string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := s.checkREST(w, r, s.restRoutes[pattern], nil)
		if err != nil {
			writeError(w, err)
			return
		}
		next(w, r)
	}
}

func (s *Server) checkREST(w http.ResponseWriter, r *http.Request, to route, pathFields map[string]string) error {
	err := s.checkCaller(r.Context(), to.method, func() proto.Message { return glimpse(w, r, to, pathFields) })
	if err != nil {
		return err
	}
	return checkQuery(r.URL.RawQuery, to)
}

// glimpse returns as much of a denied request as can be decoded at no risk.
func glimpse(w http.ResponseWriter, r *http.Request, to route, pathFields map[string]string) proto.Message {
	request := to.request.New()
	setBodyDeadline(w)
	body, _ := io.ReadAll(io.LimitReader(r.Body, glimpseBytes+1)) // a body that is cut short fails to decode, and is left out
	if values, err := measureJSON(body); err == nil && isSmallEnoughToGlimpse(len(body), values) {
		_ = protojson.Unmarshal(withoutMark(body), request.Interface())
	}
	for name, value := range pathFields {
		request.Set(request.Descriptor().Fields().ByTextName(name), protoreflect.ValueOfString(value))
	}
	return request.Interface()
}

func setBodyDeadline(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTimeout)) // if the connection has failed, the next read says so
}

// withoutMark drops the byte-order mark that PowerShell adds.
func withoutMark(body []byte) []byte { return bytes.TrimPrefix(body, []byte("\xEF\xBB\xBF")) }

// discardBody lets a client finish sending, since many read no answer before that.
func discardBody(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.ContentLength == 0:
	case r.ContentLength > maxRequestBytes || r.Header.Get("Expect") != "":
		w.Header().Set("Connection", "close")
	default:
		setBodyDeadline(w)
		_, _ = io.Copy(io.Discard, io.LimitReader(r.Body, maxRequestBytes)) // the request is refused already, so a failed read changes nothing
	}
}

var errTooLarge = &runtime.HTTPStatusError{HTTPStatus: http.StatusRequestEntityTooLarge, Err: exhausted("a request may have at most %d bytes", maxRequestBytes)}

// takeBody reads a body in whole. It takes room as the bytes come, so that a slow sender holds little.
func takeBody(w http.ResponseWriter, r *http.Request, t *ticket) error {
	const step = 4 << 10
	if r.ContentLength > maxRequestBytes {
		return errTooLarge
	}
	setBodyDeadline(w)
	var body bytes.Buffer
	for more := true; more; {
		size := min(max(step, body.Len()), maxRequestBytes+1-body.Len())
		err := t.takeRequest(size, 0)
		if err != nil {
			return err
		}
		_, err = io.CopyN(&body, r.Body, int64(size))
		more = err == nil
		switch {
		case body.Len() > maxRequestBytes:
			return errTooLarge
		case err != nil && !errors.Is(err, io.EOF):
			return invalid("the request's body did not arrive within %s", bodyTimeout)
		}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	r.Body = io.NopCloser(bytes.NewReader(withoutMark(body.Bytes())))
	values, err := measureJSON(body.Bytes())
	if err != nil {
		return err
	}
	return t.takeRequest(0, values)
}
