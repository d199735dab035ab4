# shellcheck shell=sh
# OpenSSL makes a certificate, signs and verifies.
need openssl
stress_interval 2000
make_words 100 >words
subject openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
    -keyout key.pem -out certificate.pem
subject openssl cms -sign -binary -nodetach -in words -signer certificate.pem -inkey key.pem -out signed
subject openssl cms -verify -in signed -CAfile certificate.pem | cksum
