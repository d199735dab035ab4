# shellcheck shell=sh
# PHP with XML, intl, mbstring, SQLite and opcache, loaded with `RTLD_DEEPBIND`.
need php
works_in php
subject php -d opcache.enable_cli=1 -d opcache.jit_buffer_size=8M extensions.php
# Now PHP's own values come from malloc too.
export USE_ZEND_ALLOC=0
subject php extensions.php
