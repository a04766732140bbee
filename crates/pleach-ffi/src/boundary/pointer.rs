//! C's pointers to text, to buffers, to results and to the application's own data.

use std::borrow::Cow;
use std::ffi::{c_int, c_void};
use std::marker::PhantomData;
use std::slice;

use crate::encoding::Encoding;

/// Text or bytes to read: `const char*` or `const void*`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Bytes<'a>(*const u8, PhantomData<&'a [u8]>);

/// A buffer to fill, whose length is another parameter.
#[repr(transparent)]
pub struct BytesMut<'a>(*mut u8, PhantomData<&'a mut [u8]>);

/// Items to read, whose number is another parameter.
#[repr(transparent)]
pub struct Array<T>(*const T);

/// Where a result goes, if the caller wants it.
#[repr(transparent)]
pub struct Out<T>(*mut T);

/// A pointer that means something only to the application.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct UserData(*const c_void);

// SAFETY: it is never read here, and SQLite too hands it back on whichever thread calls.
unsafe impl Send for UserData {}
// SAFETY: as above.
unsafe impl Sync for UserData {}

/// A function that frees the application's data, or `SQLITE_STATIC` or `SQLITE_TRANSIENT`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Destructor(*const c_void);

/// The application's data, whose destructor is called when this is dropped.
pub struct Owned {
    pub data: UserData,
    destructor: Option<extern "C" fn(UserData)>,
}

impl<'a> Bytes<'a> {
    pub const NULL: Bytes<'a> = Bytes(std::ptr::null(), PhantomData);

    /// For a callback. Text must include its terminator.
    pub fn of(bytes: &'a [u8]) -> Bytes<'a> {
        Bytes(bytes.as_ptr(), PhantomData)
    }

    /// What C has stored as a pointer of no type.
    pub fn of_data(data: UserData) -> Bytes<'a> {
        Bytes(data.0.cast(), PhantomData)
    }

    pub fn as_ptr(self) -> *const u8 {
        self.0
    }

    /// So many bytes, which the caller has said are there.
    #[inline]
    pub fn take(self, length: usize) -> Option<&'a [u8]> {
        // SAFETY: by the contract, the bytes are readable and stay so for the call.
        (!self.0.is_null()).then(|| unsafe { slice::from_raw_parts(self.0, length) })
    }

    /// The text before its terminator.
    #[inline]
    pub fn text(self) -> Option<&'a [u8]> {
        // SAFETY: by the contract, text that has no length is terminated.
        self.take((!self.0.is_null()).then(|| unsafe { libc::strlen(self.0.cast()) })?)
    }

    /// The text before its terminator, of which no more than `most` bytes are read.
    pub fn text_within(self, most: usize) -> Option<&'a [u8]> {
        // SAFETY: by the contract, the text is terminated or has that many bytes.
        self.take((!self.0.is_null()).then(|| unsafe { libc::strnlen(self.0.cast(), most) })?)
    }

    /// As [`Bytes::text_within`], for UTF-16.
    pub fn wide_text_within(self, most: usize) -> Option<&'a [u8]> {
        let mut length = 0;
        while length + 2 <= most && self.take(length + 2)?[length..] != [0, 0] {
            length += 2;
        }
        self.take(length)
    }

    /// Text of this many bytes, or else up to its terminator, as UTF-8.
    #[inline]
    pub fn decode(self, length: Option<usize>, encoding: Encoding) -> Option<Cow<'a, [u8]>> {
        Some(encoding.decode(match (length, encoding) {
            (Some(length), _) => self.take(length)?,
            (None, Encoding::Utf8) => self.text()?,
            (None, _) => self.wide_text_within(usize::MAX)?,
        }))
    }

    /// Terminated UTF-8 that names something.
    pub fn name(self) -> Option<Cow<'a, str>> {
        self.text().map(String::from_utf8_lossy)
    }

    /// Terminated UTF-16 that names something.
    pub fn wide_name(self) -> Option<String> {
        Some(String::from_utf8_lossy(&self.decode(None, Encoding::UTF16)?).into_owned())
    }

    /// The bytes at a distance from these, which must lie in the same buffer.
    pub fn offset(self, distance: isize) -> Bytes<'a> {
        Bytes(self.0.wrapping_offset(distance), PhantomData)
    }
}

impl<'a> BytesMut<'a> {
    pub fn as_ptr(&self) -> *const u8 {
        self.0
    }

    /// So many bytes, which are set to zero.
    pub fn zeroed(self, length: c_int) -> Option<&'a mut [u8]> {
        let length = usize::try_from(length).ok()?;
        if self.0.is_null() {
            return (length == 0).then_some(&mut []);
        }
        // SAFETY: by the contract, the buffer is writable and that long. Now it is initialized too.
        unsafe {
            self.0.write_bytes(0, length);
            Some(slice::from_raw_parts_mut(self.0, length))
        }
    }
}

impl<T> Array<T> {
    pub fn take(&self, count: c_int) -> Option<&[T]> {
        match usize::try_from(count).ok()? {
            0 => Some(&[]),
            // SAFETY: by the contract, there are that many items.
            count => (!self.0.is_null()).then(|| unsafe { slice::from_raw_parts(self.0, count) }),
        }
    }
}

impl<'a> Array<Bytes<'a>> {
    /// The texts before the null pointer that ends the array.
    pub fn texts(&self) -> Vec<&'a [u8]> {
        (0..).map_while(|index| self.take(index + 1)?.last()?.text()).collect()
    }
}

impl<T> Out<T> {
    /// `None` for a result that the caller must take, and has given no place for.
    pub fn required(&self) -> Option<&Self> {
        (!self.0.is_null()).then_some(self)
    }

    /// For a `void*` whose type another parameter gives.
    pub fn cast<U>(&self) -> Out<U> {
        Out(self.0.cast())
    }

    #[inline]
    pub fn set(&self, value: T) {
        if !self.0.is_null() {
            // SAFETY: by the contract, the pointer is writable. What was there is not dropped.
            unsafe { self.0.write_unaligned(value) }
        }
    }
}

impl UserData {
    pub const NULL: UserData = UserData(std::ptr::null());

    pub const fn of<T>(pointer: *const T) -> UserData {
        UserData(pointer.cast())
    }

    pub(super) fn as_mut_ptr<T>(self) -> *mut T {
        self.0.cast_mut().cast()
    }

    pub fn address(self) -> usize {
        self.0.addr()
    }
}

impl Destructor {
    pub const NONE: Destructor = Destructor(std::ptr::null());
    /// For a block from `sqlite3_malloc`.
    pub const FREE: Destructor = {
        extern "C" fn free(block: super::Allocation) {
            block.free();
        }
        Destructor(free as *const c_void)
    };

    /// Takes on the duty to call it for `data`.
    #[inline]
    pub fn own(self, data: UserData) -> Owned {
        let is_function = !matches!(self.0.addr(), 0 | usize::MAX);
        // SAFETY: by the contract, any value but those two constants is a function of this type.
        let function =
            || unsafe { std::mem::transmute::<*const c_void, extern "C" fn(UserData)>(self.0) };
        Owned { data, destructor: is_function.then(function) }
    }

    /// As [`Destructor::own`], for text or a blob. `None` if there is nothing to free.
    #[inline]
    pub fn own_bytes(self, bytes: Bytes<'_>) -> Option<Owned> {
        let owned = (!bytes.0.is_null()).then(|| self.own(UserData::of(bytes.0)));
        owned.filter(|it| it.destructor.is_some())
    }
}

impl Owned {
    /// Data that stays the application's.
    pub fn lent(data: UserData) -> Owned {
        Destructor::NONE.own(data)
    }
}

impl Drop for Owned {
    #[inline]
    fn drop(&mut self) {
        if let Some(destructor) = self.destructor {
            destructor(self.data);
        }
    }
}
