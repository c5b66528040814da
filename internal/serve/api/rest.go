package api

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/hartgate/hartgate/api"
	"github.com/hartgate/hartgate/internal/lib/textfile"
	"github.com/hartgate/hartgate/internal/serve/api/input"
	"github.com/hartgate/hartgate/internal/serve/api/limit"
)

// This file is a REST request's way to its message: the check of the caller, of the body's size and shape, and then the decoding.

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

// requestKey is where the context has a REST request's message, but for the fields of its path.
type requestKey struct{}

// guard wraps each handler of grpc-gateway. It reads the query and the body itself, and leaves the handler only the path.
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
		reservation := limit.From(r.Context())
		if roles[to.method] < writer {
			err = reservation.CountAsRead()
		}
		var body []byte
		if err == nil && to.hasBody {
			body, err = takeBody(w, r, reservation)
		}
		if err != nil {
			discardBody(w, r)
			writeError(w, err)
			return
		}
		if to.hasBody || r.URL.RawQuery != "" {
			request, err := to.read(r, body, func(values int) error { return reservation.Grow(costOfRequest(0, values)) })
			if err != nil {
				writeError(w, err)
				return
			}
			r = withOnlyItsPath(r, request)
		}
		next(answerWriter{w, reservation}, r, pathFields)
	}
}

// answerWriter is for an answer that grpc-gateway writes in one go. From then on, the call holds only those bytes.
type answerWriter struct {
	http.ResponseWriter
	reservation *limit.Reservation
}

func (w answerWriter) Write(answer []byte) (int, error) {
	w.reservation.HoldAnswer(int64(cap(answer)))
	// A write fails when the client has gone or has been dropped. grpc-gateway would print each such failure outside of the log.
	_, _ = w.ResponseWriter.Write(answer)
	return len(answer), nil
}

func withOnlyItsPath(r *http.Request, request proto.Message) *http.Request {
	r = r.WithContext(context.WithValue(r.Context(), requestKey{}, request))
	r.Form = url.Values{} // which keeps the query from being parsed again
	r.PostForm = url.Values{}
	r.Body = http.NoBody
	return r
}

// guardStream is guard for the streams, which take no body.
func guardStream[M proto.Message](s *Server, pattern string, next func(http.ResponseWriter, *http.Request, M)) (string, http.HandlerFunc) {
	to := s.restRoutes[pattern]
	return pattern, func(w http.ResponseWriter, r *http.Request) {
		err := s.checkREST(w, r, to, nil)
		if err != nil {
			writeError(w, err)
			return
		}
		request, err := to.read(r, nil, func(int) error { return nil })
		if err != nil {
			writeError(w, err)
			return
		}
		typed, _ := request.(M) // the route has the handler's request
		next(w, r, typed)
	}
}

func (s *Server) checkREST(w http.ResponseWriter, r *http.Request, to route, pathFields map[string]string) error {
	return s.checkCaller(r.Context(), to.method, func() proto.Message { return glimpse(w, r, to, pathFields) })
}

// read decodes a request's query and body, once the body's shape is within the limits and admit has
// agreed to its number of values. With an error, the message has what could be decoded.
func (to route) read(r *http.Request, body []byte, admit func(values int) error) (proto.Message, error) {
	// curl's -d leaves out the bytes of line ends, which puts the rest of UTF-16 out of step.
	const curlAdvice = ". With curl, send a file as --data-binary @FILE, since -d changes it"
	advice := ""
	if bytes.HasPrefix(body, []byte{0xFF, 0xFE}) || bytes.HasPrefix(body, []byte{0xFE, 0xFF}) {
		advice = curlAdvice
	}
	request := to.request.New().Interface()
	text, err := textfile.Decode(body)
	if err != nil {
		return request, invalid("the body cannot be read: %v%s", err, advice)
	}
	if len(text) > maxRequestBytes {
		return request, errTooLarge
	}
	values, err := measureJSON(text)
	if err == nil {
		err = admit(values)
	}
	if err != nil {
		return request, err
	}
	err = input.Request{Path: to.path, Query: r.URL.RawQuery, Body: text, HasBody: to.hasBody, Now: time.Now()}.ReadInto(request)
	switch {
	case errors.Is(err, input.ErrSyntax):
		return request, invalid("%v%s", err, advice)
	case err != nil:
		return request, invalid("%v", err)
	}
	return request, nil
}

// glimpse returns as much of a denied request as can be decoded at no risk.
func glimpse(w http.ResponseWriter, r *http.Request, to route, pathFields map[string]string) proto.Message {
	endWait := awaitBody(w, r)
	defer endWait()
	body, _ := io.ReadAll(io.LimitReader(r.Body, glimpseBytes+1)) // a body that is cut short fails to decode, and is left out
	decoded, _ := to.read(r, body, func(values int) error {       // it is denied, whatever else is wrong with it
		if !isSmallEnoughToGlimpse(len(body), values) {
			return errTooLarge
		}
		return nil
	})
	request := decoded.ProtoReflect()
	for name, value := range pathFields {
		request.Set(request.Descriptor().Fields().ByTextName(name), protoreflect.ValueOfString(value))
	}
	return decoded
}

// awaitBody starts the time that a client has for sending the body.
func awaitBody(w http.ResponseWriter, r *http.Request) (end func()) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTimeout)) // if the connection has failed, the next read says so
	reservation := limit.From(r.Context())
	if reservation == nil { // the limiter has refused the call
		return func() {}
	}
	reservation.WaitForClient()
	return reservation.Resume
}

// discardBody lets a client finish sending, since many read no answer before that.
func discardBody(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.ContentLength == 0:
	case r.ContentLength > maxRequestBytes || r.Header.Get("Expect") != "":
		w.Header().Set("Connection", "close")
	default:
		endWait := awaitBody(w, r)
		defer endWait()
		_, _ = io.Copy(io.Discard, io.LimitReader(r.Body, maxRequestBytes)) // the request is refused already, so a failed read changes nothing
	}
}

var errTooLarge = &runtime.HTTPStatusError{HTTPStatus: http.StatusRequestEntityTooLarge, Err: exhausted("a request may have at most %d bytes", maxRequestBytes)}

// takeBody reads a body in whole. It takes room as the bytes come, so that a slow sender holds little.
func takeBody(w http.ResponseWriter, r *http.Request, reservation *limit.Reservation) ([]byte, error) {
	const step = 4 << 10
	if r.ContentLength > maxRequestBytes {
		return nil, errTooLarge
	}
	endWait := awaitBody(w, r)
	defer endWait()
	var body bytes.Buffer
	for more := true; more; {
		size := min(max(step, body.Len()), maxRequestBytes+1-body.Len())
		err := reservation.Grow(costOfRequest(size, 0))
		if err != nil {
			return nil, err
		}
		_, err = io.CopyN(&body, r.Body, int64(size))
		more = err == nil
		switch {
		case body.Len() > maxRequestBytes:
			return nil, errTooLarge
		case err != nil && !errors.Is(err, io.EOF):
			return nil, invalid("the request's body did not arrive within %s", bodyTimeout)
		}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	return body.Bytes(), nil
}
