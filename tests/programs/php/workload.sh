# shellcheck shell=sh
# PHP with XML, intl, mbstring, SQLite and opcache, loaded with `RTLD_DEEPBIND`.
need php
stress_interval 2000
works_in php
# Not the machine's own settings, which load whatever is installed.
printf 'extension=%s\n' bcmath dom intl mbstring pdo pdo_sqlite simplexml >php.ini
printf '%s\n' zend_extension=opcache opcache.enable_cli=1 opcache.jit_buffer_size=8M >>php.ini
export PHP_INI_SCAN_DIR=''
subject php -c php.ini extensions.php
# Now PHP's own values come from malloc too.
export USE_ZEND_ALLOC=0
subject php -c php.ini extensions.php
