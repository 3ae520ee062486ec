package thriftnet

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
)

// The statuses of SASL messages.
const (
	saslStart byte = 1 + iota
	saslOK
	saslBad
	saslError
	saslComplete
)

const (
	mechanism      = "PLAIN"
	maxSASLMessage = 16 << 10
)

var errWrongPassword = errors.New("the password is wrong")

func writeSASL(w io.Writer, status byte, payload string) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32([]byte{status}, uint32(len(payload))), payload...))
	return err
}

func readSASL(r io.Reader) (payload string, err error) {
	var header [5]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return "", err
	}
	status, size := header[0], binary.BigEndian.Uint32(header[1:])
	if status < saslStart || status > saslComplete || size > maxSASLMessage {
		return "", errors.New("the other side does not speak SASL")
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return "", err
	}
	if status == saslBad || status == saslError {
		return "", fmt.Errorf("refused: %s", body)
	}
	return string(body), nil
}

// checkCredentials reads a client's opening messages, and returns the name that it gives.
func checkCredentials(r io.Reader, password string) (user string, err error) {
	asked, err := readSASL(r)
	if err != nil {
		return "", err
	}
	if asked != mechanism {
		return "", fmt.Errorf("this server takes SASL PLAIN, not %.40q", asked)
	}
	response, err := readSASL(r)
	if err != nil {
		return "", err
	}
	fields := strings.SplitN(response, "\x00", 3) // whom to act as, the user, the password
	if len(fields) != 3 {
		return "", errors.New("the SASL PLAIN response lacks a user or a password")
	}
	// Hashing first keeps the password's length secret too.
	given, wanted := sha256.Sum256([]byte(fields[2])), sha256.Sum256([]byte(password))
	if subtle.ConstantTimeCompare(given[:], wanted[:]) != 1 {
		return "", errWrongPassword
	}
	return fields[1], nil
}

func sendCredentials(w io.Writer, r io.Reader, user, password string) error {
	if err := writeSASL(w, saslStart, mechanism); err != nil {
		return err
	}
	if err := writeSASL(w, saslComplete, "\x00"+user+"\x00"+password); err != nil {
		return err
	}
	_, err := readSASL(r)
	return err
}
