package notifier

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/wneessen/go-mail"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

func sendMail(ctx context.Context, r *receiver, m message) (string, error) {
	to, err := r.target()
	if err != nil {
		return "", err
	}
	config, err := fleet.ParseMail(to.address)
	if err != nil {
		return "", err
	}
	client, err := mail.NewClient(config.Server.Hostname(), mailOptions(config)...)
	if err != nil {
		return "", err
	}
	msg := mail.NewMsg(mail.WithNoDefaultUserAgent())
	if err := errors.Join(msg.From(config.From), msg.To(config.To...)); err != nil {
		return "", err
	}
	msg.Subject(m.title)
	msg.SetGenHeader("Auto-Submitted", "auto-generated")
	if m.severity == schemas.Critical {
		msg.SetImportance(mail.ImportanceHigh)
	}
	msg.SetBodyString(mail.TypeTextPlain, m.withLink()+"\n")
	err = client.DialAndSendWithContext(ctx, msg)
	if msg.IsDelivered() { // a fault after that would only make a repeat
		return to.quote("250 " + msg.ServerResponse()), nil
	}
	failure := errors.New(to.quote(fmt.Sprint(err)))
	if sent, ok := errors.AsType[*mail.SendError](err); ok && sent.Reason == mail.ErrSMTPDataClose && sent.ErrorCode()/100 == 5 {
		return "", refusal{failure}
	}
	return "", failure
}

func mailOptions(config fleet.Mail) []mail.Option {
	options, port := []mail.Option{mail.WithTimeout(postTimeout), mail.WithTLSPolicy(mail.TLSMandatory)}, 587
	switch {
	case config.Server.Scheme == "smtps":
		options, port = append(options, mail.WithSSL()), 465
	case config.Plain:
		options, port = append(options, mail.WithTLSPolicy(mail.NoTLS)), 25
	}
	if given, err := strconv.Atoi(config.Server.Port()); err == nil {
		port = given
	}
	if user := config.Server.User; user != nil {
		password, _ := user.Password()
		options = append(options, mail.WithSMTPAuth(mail.SMTPAuthAutoDiscover), mail.WithUsername(user.Username()), mail.WithPassword(password))
	}
	return append(options, mail.WithPort(port))
}
